"""One day's run: what its stages share, and how a stage resumes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Concatenate, Generic, ParamSpec, TypeVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from dailyopf.run.inputs import DayInputs, Request
from dailyopf.run.progress import report
from dailyopf.run.security import security_hash
from dailyopf.store import stages
from dailyopf.store.arrays import Arrays, read_arrays, write_arrays
from dailyopf.store.faults import explained
from dailyopf.store.home import Home
from dailyopf.store.keys import key_of, keyed, with_earlier_defaults
from opfcore.arrays import flatten, restore
from opfcore.errors import OpfError
from opfcore.inputs.sampling import HELD_OUT
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.stages import TrainingJob

Value = TypeVar("Value")
Rest = ParamSpec("Rest")


# These two are not dataclasses, whose every field Prefect would walk before each task.
class StageResult(Generic[Value]):
    """A stage's result, and a hash of all that it depends on."""

    def __init__(self, value: Value, key: str) -> None:
        self.value, self.key = value, key


class Run:
    """A request for one day, with its inputs read."""

    def __init__(self, home: Home, request: Request, inputs: DayInputs) -> None:
        self.home, self.request, self.inputs = home, request, inputs
        self.name, self.settings, self.grid = request.name, request.settings, inputs.grid
        self.stage = "ingest"
        self.seconds: dict[str, float] = {}
        self.resumed: list[str] = []
        self.start_version: int | None = None
        self.warnings = list(inputs.warnings)
        settings = self.settings
        drawn = (inputs.day, self.grid.fingerprint, inputs.data_hash, settings.seed)
        self.job = TrainingJob(
            self.grid,
            settings.sampling,
            settings.training,
            settings.seed,
            inputs.history,
            inputs.forecast,
            inputs.planned,
            inputs.shunts,
            inputs.security,
        )
        self.security_key = inputs.security and security_hash(inputs.security, self.grid)
        # A secure run's samples have another form, but are the same whatever its list holds.
        form = ["secure"] if inputs.security else []
        form += [str(draws)] if (draws := self.job.held_out_draws) != HELD_OUT else []
        self.samples_key = key_of(*drawn, keyed(self.job.sampling_in_force), *form)
        self.folder = home.stages / self.name / f"{inputs.day or 'any-day'}-{self.samples_key}"
        # The champion is left out: a day is done, whichever weights its training started from.
        gate = keyed(settings.gate)
        chosen = {
            "training": keyed(settings.training),
            "gate": gate,
            "warm_start": settings.warm_start,
        }
        if self.security_key:
            chosen["security"] = self.security_key
            # The default stands for fewer here, so asking for as many makes another run.
            if self.job.held_out == TrainingSettings().held_out:
                chosen["held_out"] = self.job.held_out
        else:
            gate.pop("min_secure_share", None)
        self.key = key_of(self.samples_key, inputs.scaling, chosen)
        self.keys = {self.key}
        if not self.security_key:
            # A day that was finished when fewer snapshots were held out by default is still done.
            earlier = chosen | {"training": with_earlier_defaults(settings.training)}
            self.keys.add(key_of(self.samples_key, inputs.scaling, earlier))

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        """Report a stage's start and end, count its time, and explain its faults."""
        self.stage, start = stage, time.perf_counter()
        report(stage, 0, 1)
        with explained():
            yield
        self.seconds[stage] = round(self.seconds.get(stage, 0) + time.perf_counter() - start, 3)
        report(stage, 1, 1)

    def has_finished(self, depends_on: object) -> bool:
        """Say whether the current stage has left a result for these inputs."""
        return stages.finished_seconds(self._place(depends_on)[1]) is not None

    def _place(self, depends_on: object) -> tuple[str, Path]:
        key = key_of(version("dailyopf"), self.stage, depends_on)
        return key, self.folder / f"{self.stage}-{key}"

    def resume(
        self,
        depends_on: object,
        make: Callable[[], Value],
        write: Callable[[Value, Path], None],
        read: Callable[[Path], Value],
    ) -> StageResult[Value]:
        """Return the current stage's result from its files, or make it and write them."""
        key, folder = self._place(depends_on)
        if (seconds := stages.finished_seconds(folder)) is not None:
            try:
                value = read(folder)
            except (KeyError, OpfError):  # an earlier format, which lacks what is needed now
                pass
            else:
                self.resumed.append(self.stage)
                self.seconds[self.stage] = self.seconds.get(self.stage, 0) + seconds
                return StageResult(value, key)
        start = time.perf_counter()
        value = make()
        stages.write_stage(folder, partial(write, value), time.perf_counter() - start)
        return StageResult(value, key)

    def resume_arrays(
        self,
        depends_on: object,
        kind: type[Value],
        make: Callable[[], Value],
        migrate: Callable[[Arrays], Arrays] = lambda arrays: arrays,
    ) -> StageResult[Value]:
        """`resume` for a dataclass of arrays, which is stored as Parquet."""
        return self.resume(
            depends_on,
            make,
            lambda value, folder: write_arrays(folder, flatten(value)),
            lambda folder: restore(kind, migrate(read_arrays(folder))),
        )


def stage(
    function: Callable[Concatenate[Run, Rest], Value],
) -> Task[Concatenate[Run, Rest], Value]:
    """Make a function the Prefect task of the stage that it is named after."""

    @wraps(function)
    def timed(run: Run, /, *arguments: Rest.args, **named: Rest.kwargs) -> Value:
        with run.timed(function.__name__):
            return function(run, *arguments, **named)

    # Prefect's cache would hash and pickle the arrays. Stages resume from their own files.
    return task(cache_policy=NO_CACHE, persist_result=False)(timed)
