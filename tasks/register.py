"""Register the model, and make it champion if it passes the gate."""

import time
from dataclasses import replace
from importlib.metadata import version

import mlflow.pyfunc
import numpy as np
from mlflow.exceptions import MlflowException

from dailyopf.run import gate
from dailyopf.run.announce import prefect_links
from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.inputs import curve, infeasible_hours, total_load
from dailyopf.run.operations import supply_by_snapshot
from dailyopf.run.security import security_hash
from dailyopf.store import records, tracking
from dailyopf.store.champion import champion_lock, change_champion, settled_history
from dailyopf.store.naming import for_day, for_days
from dailyopf.store.records import Check
from dailyopf.store.registry import Entry, Registry
from dailyopf.tasks.evaluate import Evaluation
from opfcore.dispatch.model import Model
from opfcore.errors import InputError
from opfcore.inputs.sampling import Samples
from opfcore.inputs.shunts import read_shunts
from opfcore.learning.evaluation import certified_figures, secure_figures
from opfcore.learning.labels import Labels, LabelSets
from opfcore.problem.contingencies import Security

_PACKAGES = ("dailyopf", "casadi", "mlflow", "numba", "numpy", "prefect", "scipy", "torch")


@stage
def register(
    run: Run,
    registry: Registry,
    trained: StageResult[Model],
    evaluation: StageResult[Evaluation],
    solved: StageResult[LabelSets],
    samples: StageResult[Samples] | None = None,
) -> records.Version:
    """Add one version, or finish the one that an interrupted run left."""
    start = time.perf_counter()
    inputs, day = _inputs(run, trained.value), run.inputs.day
    details = {"name": run.name, "day": day and str(day), "timezone": run.inputs.timezone}
    given = run.settings.timed_inputs
    model = trained.value.described(
        metrics=evaluation.value.metrics,
        scaling=inputs.scaling,
        details=details | ({"learned_from": given} if given else {}),
    )
    entry = _unfinished(run, registry, model) or _added(run, registry, model, inputs)
    with champion_lock(registry, run.name):
        history = settled_history(registry, run.name)
        is_champion = history.version == entry.version
        rival = history.changes[-1].previous if is_champion else history.version
        checks = _checks(run, registry, entry, rival, solved.value.held_out)
        verdict, reason = gate.verdict_of(checks)
        if verdict == "promoted" and rival:
            run.warnings += _security_lost(run, rival)
        record = records.Version(
            model=run.name,
            version=entry.version,
            key=run.key,
            day=day,
            timezone=run.inputs.timezone,
            created_at=entry.created_at,
            verdict=verdict,
            reason=reason,
            checks=checks,
            curves=model.curves,
            window=total_load(run.inputs.history),
            forecast=total_load(run.inputs.forecast),
            seconds=run.seconds | {"register": round(time.perf_counter() - start, 3)},
            weights_hash=model.fingerprint,
            inputs=inputs,
            settings=run.settings.public(),
            warnings=run.warnings,
            links=records.Links(**tracking.run_links(registry, entry), **prefect_links()),
            infeasible=infeasible_hours(run.inputs, samples.value.infeasible if samples else None),
            **dict(evaluation.value),
        )
        # Stored before the alias moves, so that a full disk or a lost server changes no champion.
        tracking.store_record(registry, entry, record)
        if verdict == "promoted" and not is_champion:
            change_champion(registry, history, entry.version, "gate", reason)
        tracking.finish_version(registry, entry, record)
    return record


def _unfinished(run: Run, registry: Registry, model: Model) -> Entry | None:
    for entry in registry.entries(run.name):
        if (entry.key, entry.weights_hash, entry.verdict) == (run.key, model.fingerprint, None):
            return entry
    return None


def _added(run: Run, registry: Registry, model: Model, inputs: records.Provenance) -> Entry:
    day = {"day": str(run.inputs.day)} if run.inputs.day else {}
    tags = {"dailyopf.key": run.key, "grid_hash": inputs.grid_hash, **day}
    facts = inputs.model_dump(include={"grid_hash", "data_hash", "packages", "buses"})
    parameters = run.settings.public() | facts | day | {"warm_start_version": inputs.warm_start}
    return tracking.add_version(registry, run.name, model, tags, parameters)


def _checks(
    run: Run, registry: Registry, entry: Entry, rival: int | None, held_out: Labels
) -> list[Check]:
    """Score the version as a user would get it: from the registry, through MLflow's loader."""
    with registry.downloaded(entry) as folder:
        try:
            reloaded: Model = mlflow.pyfunc.load_model(str(folder)).get_raw_model()
        except (InputError, MlflowException) as error:
            detail = f"It does not load from the registry: {error}"
            return [Check(name="loads", passed=False, detail=detail)]
    champion = next((e for e in registry.entries(run.name) if e.version == rival), None)
    in_order = gate.check_day(entry.day, champion.day if champion else None)
    rival_figures, same_optimum, security = None, True, run.inputs.security
    if champion and champion.grid_hash == entry.grid_hash and all(c.passed for c in in_order):
        try:
            theirs = registry.load(champion)
            rival_figures = _figures(theirs, held_out, security)
            their_key = theirs.security and security_hash(theirs.security, theirs.grid)
            same_optimum = their_key == run.security_key
        except InputError as error:
            run.warnings.append(f"The champion, version {rival}, does not load: {error}")
    compared = run.settings.gate, _figures(reloaded, held_out, security), rival_figures
    return [
        Check(name="loads", passed=True, detail="It loads from the registry."),
        *gate.check_figures(*compared, same_optimum=same_optimum),
        *(gate.check_security(*compared) if security else []),
        *in_order,
    ]


def _figures(model: Model, held_out: Labels, security: Security | None) -> gate.Figures:
    snapshots = held_out.snapshots
    if model.switched_shunts and not snapshots.shunts:  # or it would answer an easier problem
        snapshots = replace(snapshots, shunts=read_shunts("none", model.grid))
    figures = certified_figures(model.answer(snapshots, fallback=False), held_out)
    if security:
        # Hurried, repair gives up where `solve --secure` hands over, as in the published share.
        secured = model.answer(snapshots, hurried=True, security=security)
        figures |= secure_figures(secured, held_out)
    return figures


def _security_lost(run: Run, replaced: int) -> list[str]:
    """A `--secure` that was forgotten would otherwise show only as slow answers."""
    record = records.read_version(run.home, run.name, replaced)
    if run.inputs.security or not (record and record.inputs.security):
        return []
    return [
        f"This version replaces version {replaced}, which was trained with --secure. "
        "`solve --secure` will now leave most of the work to the solver. To undo that, run "
        "`dailyopf rollback`."
    ]


def _inputs(run: Run, model: Model) -> records.Provenance:
    settings, inputs, grid = run.settings, run.inputs, run.grid
    example = ["the example's loads"] if run.request.is_example else []
    return records.Provenance(
        grid=for_day(run.request.grid, inputs.day),
        grid_hash=grid.fingerprint,
        buses=grid.bus_count,
        generators=len(grid.generators.number),
        branches=len(grid.branches.number),
        loads=list(settings.loads.files) or example,
        forecast=settings.forecast and for_day(settings.forecast, inputs.day),
        data_hash=inputs.data_hash,
        series=list(inputs.series),
        scaling=inputs.scaling or {},
        seed=settings.seed,
        warm_start=run.start_version if model.warm_started else None,
        packages={name: version(name) for name in _PACKAGES},
        operating_day=_operating_day(run),
        security=_secured_against(run),
    )


def _secured_against(run: Run) -> records.SecuredAgainst | None:
    if not (security := run.inputs.security):
        return None
    return records.SecuredAgainst(
        contingencies=for_day(run.settings.contingencies or "all", run.inputs.day),
        outages=security.contingencies.count,
        emergency_factor=security.emergency_factor,
        hash=security_hash(security, run.grid),
    )


def _operating_day(run: Run) -> records.OperatingDay | None:
    settings, inputs = run.settings, run.inputs
    if not (settings.timed_inputs or inputs.shunts):
        return None
    days, capacity = [inputs.day] if inputs.day else [], records.LoadCurve()
    if inputs.planned and inputs.forecast:
        _, most = supply_by_snapshot(run.grid, inputs.forecast)
        if np.isfinite(most).all():
            capacity = curve(inputs.forecast.timestamps, most)
    shunts = settings.switched_shunts
    return records.OperatingDay(
        generators=list(settings.generators),
        plan=for_days(settings.plan, days),
        outages=for_days(settings.outages, days),
        switched_shunts=shunts and for_day(shunts, inputs.day),
        known_outages=inputs.known_outages,
        shunt_count=len(inputs.shunts.bus) if inputs.shunts else 0,
        capacity=capacity,
    )
