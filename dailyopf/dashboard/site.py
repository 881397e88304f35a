"""Bring the dashboard's folder up to date with the home's records."""

import hashlib
import json
from datetime import UTC, datetime
from importlib.metadata import distribution
from pathlib import Path

from pydantic import BaseModel

from dailyopf.dashboard import pages
from dailyopf.dashboard.prometheus import exposition
from dailyopf.dashboard.rendering import LIBRARY_SCRIPTS
from dailyopf.dashboard.status import Recorded, assess
from dailyopf.dashboard.summary import Summary, summarise
from dailyopf.store import records
from dailyopf.store.home import Home, write_whole

SOURCE = Path(__file__).parent
LEDGER = ".drawn.json"
LOCK_SECONDS = 120  # a process that hangs while drawing must not hold up another's run for ever


class _Drawn(BaseModel):
    """A page on disk, and the state of the record that it was drawn from."""

    stamp: tuple[int, int, int]
    summary: Summary
    sizes: tuple[int, ...] = ()  # of the page and its feed, to notice one that is cut short


class _Ledger(BaseModel):
    """What has been drawn, so that a refresh neither reads nor draws it again."""

    design: str
    pages: dict[str, _Drawn] = {}


def refresh(home: Home) -> Path:
    """Rewrite the overview and the feeds, draw new and changed versions, and return index.html.

    Processes take turns, and read the records only in their turn, so the last to write has seen
    everything. Each file is replaced whole, and a page is written before any link to it.
    """
    folder = home.dashboard
    with home.lock("dashboard").acquire(timeout=LOCK_SECONDS):
        for left_by_a_killed_process in folder.rglob(".*.partial"):
            left_by_a_killed_process.unlink()
        before = _read_ledger(folder / LEDGER)
        after = _Ledger(design=_design())
        known = before.pages if before.design == after.design else {}
        _copy_static_files(folder / "static", again=before.design != after.design)

        champions = {name: records.read_champion(home, name) for name in records.model_names(home)}
        found = {
            name: Recorded(
                versions={
                    number: _draw_version(home, name, number, known, after)
                    for number in records.version_numbers(home, name)
                },
                changes=champion.changes,
                success=records.read_success(home, name),
                served=records.read_served(home, name),
            )
            for name, champion in champions.items()
        }
        status = assess(found, records.read_failures(home), datetime.now(UTC))

        # A version's page learns from this script who is champion, and so need not be redrawn.
        live = json.dumps([[name, champion.version] for name, champion in champions.items()])
        write_whole(folder / "champions.js", f"const CHAMPIONS = new Map({live});\n")
        write_whole(folder / "status.json", status.model_dump_json())
        write_whole(folder / "metrics.prom", exposition(status))
        write_whole(folder / "index.html", pages.overview(status, after.design))
        for page in folder.glob("versions/*/*.*"):
            if page.relative_to(folder).with_suffix(".html").as_posix() not in after.pages:
                page.unlink()
        write_whole(folder / LEDGER, after.model_dump_json())
    return folder / "index.html"


def _draw_version(
    home: Home, model: str, version: int, known: dict[str, _Drawn], ledger: _Ledger
) -> Summary | None:
    """Draw a version unless its page is up to date. Return None if its record is damaged."""
    name = pages.version_path(model, version)
    page = home.dashboard / name
    feed = page.with_suffix(".json")
    stat = records.version_path(home, model, version).stat()
    stamp = (stat.st_mtime_ns, stat.st_size, stat.st_ino)
    drawn = known.get(name)
    if not (drawn and drawn.stamp == stamp and drawn.sizes == _sizes(page, feed)):
        record = records.read_version(home, model, version)
        if record is None:
            return None
        write_whole(feed, record.model_dump_json())
        write_whole(page, pages.version_page(record, ledger.design))
        drawn = _Drawn(stamp=stamp, summary=summarise(record), sizes=_sizes(page, feed))
    ledger.pages[name] = drawn
    return drawn.summary


def _sizes(*paths: Path) -> tuple[int, ...]:
    return tuple(path.stat().st_size if path.exists() else -1 for path in paths)


def _read_ledger(path: Path) -> _Ledger:
    try:
        return _Ledger.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return _Ledger(design="")


def _design() -> str:
    """Return a hash of all that shapes the pages, so that an upgrade redraws them."""
    digest = hashlib.sha256(distribution("bokeh").version.encode())
    for pattern in ("*.py", "templates/*", "static/*"):
        for path in sorted(SOURCE.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _copy_static_files(folder: Path, *, again: bool) -> None:
    for source in (*SOURCE.glob("static/*"), *LIBRARY_SCRIPTS):
        if again or _sizes(folder / source.name) != _sizes(source):
            write_whole(folder / source.name, source.read_bytes().decode())
