"""How the dashboard copes with a year of versions.

    python -m benchmarks.dashboard HOME

The latest scored version in HOME, which is left as it is, is copied to 365 days of a scratch home.
"""

import argparse
import shutil
import time
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from playwright.sync_api import Browser, sync_playwright

from dailyopf.dashboard.site import refresh
from dailyopf.store import records
from dailyopf.store.home import Home

DAYS = 365
LOADS = 5
WAIT_FOR_CHARTS = """async () => {
    do await new Promise(requestAnimationFrame);
    while (document.querySelector(".chart:not([data-drawn])"));
    const [paint] = performance.getEntriesByName("first-contentful-paint");
    return [paint.startTime, performance.now()];
}"""


def add_day(home: Home, pattern: records.Version, number: int) -> None:
    """Store a copy of a version as the next day's champion."""
    day = (pattern.day or date.today()) + timedelta(days=number)
    created = pattern.created_at + timedelta(days=number)
    copy = {"version": number, "day": day, "created_at": created, "verdict": "promoted"}
    records.write(home, pattern.model_copy(update=copy))
    history = records.read_champion(home, pattern.model)
    change = records.Change(
        time=created, kind="gate", version=number, previous=history.version, reason=pattern.reason
    )
    records.write(home, history.model_copy(update={"changes": [*history.changes, change]}))


def refresh_seconds(home: Home) -> float:
    """Time one refresh."""
    start = time.perf_counter()
    refresh(home)
    return time.perf_counter() - start


def load_seconds(browser: Browser, index: Path) -> tuple[float, float]:
    """Return the times to the first paint and to the last chart, with nothing cached."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.goto(index.as_uri())
        painted, finished = page.evaluate(WAIT_FOR_CHARTS)
    return painted / 1000, finished / 1000


def main() -> None:
    """Print the times with two versions and with a year of them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("home", help="a home with at least one version")
    source = Home.at(parser.parse_args().home)
    found = [v for name in records.model_names(source) for v in records.read_versions(source, name)]
    if not found:
        parser.error(f"{source.root} has no version. Run `dailyopf retrain` first.")
    pattern = max(found, key=lambda record: (bool(record.realised), record.created_at))

    with TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        print("versions  draw all  add one  first paint  all charts  (seconds)")
        for days in (2, DAYS):
            home = Home.at(Path(scratch) / str(days))
            for number in range(1, days):
                add_day(home, pattern, number)
            everything = refresh_seconds(home)
            add_day(home, pattern, days)
            one = refresh_seconds(home)
            loads = [load_seconds(browser, home.dashboard / "index.html") for _ in range(LOADS)]
            painted, finished = (median(times) for times in zip(*loads, strict=True))
            print(f"{days:8} {everything:9.2f} {one:8.2f} {painted:12.2f} {finished:11.2f}")


if __name__ == "__main__":
    main()
