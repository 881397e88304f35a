"""`solve --model day`: each snapshot goes to the version for its own operating day."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dailyopf.cli.answerers import Answerer, Runs
from dailyopf.cli.registry import opened_registry
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.inputs.loads.table import Times


def runs_by_day(home: Home, settings: Settings, answerer_of: Callable[[str], Answerer]) -> Runs:
    """Return a function that cuts times into runs, each with the version that it goes to."""
    with opened_registry(home) as registry:
        from dailyopf.store.catalog import choose_model, choose_version
        from dailyopf.store.champion import read_history
        from dailyopf.store.routing import by_day, promoted, versions_for

        name = choose_model(registry, settings)
        champion = choose_version(registry, name, "champion")
        entries = registry.entries(name)
        days = by_day(promoted(read_history(registry, name), entries))
        timezone = registry.record(champion).timezone
    grids = {entry.version: entry.grid_hash for entry in entries}
    # Loads come in order of time, so a year's versions need not be in memory together.
    opened, seen = lru_cache(2)(answerer_of), set()

    def runs(times: Times) -> Iterator[tuple[Answerer, slice]]:
        versions = versions_for(times, timezone, days, champion.version)
        seen.update(versions.tolist())
        if len({grids[version] for version in seen}) > 1:
            raise InputError(
                f"The loads span days whose versions have different grids, among "
                f"{', '.join(map(str, sorted(seen)))}. Solve one day at a time."
            )
        for first, end in pairwise([0, *np.flatnonzero(np.diff(versions)) + 1, len(times)]):
            yield opened(str(versions[first])), slice(first, end)

    return runs
