"""`dailyopf retrain` and `dailyopf backfill`."""

from typing import Annotated

from cyclopts import Parameter

from dailyopf.cli.options import (
    DEFAULT_DAY,
    DEFAULT_RUN,
    DEFAULT_SECURITY,
    DEFAULTS,
    Day,
    DayOptions,
    RunOptions,
    SecurityOptions,
    Shared,
    open_home,
)
from dailyopf.cli.output import report, tell


def retrain(
    *,
    day: Day | None = None,
    run: RunOptions = DEFAULT_RUN,
    operations: DayOptions = DEFAULT_DAY,
    security: SecurityOptions = DEFAULT_SECURITY,
    shared: Shared = DEFAULTS,
) -> None:
    """Train, evaluate and register the model for one day.

    With no grid, in an empty home, this runs the example: 2,000 buses of synthetic Texas.

    Parameters
    ----------
    day
        The operating day, as YYYY-MM-DD. The model learns from the loads before it.
    """
    from dailyopf.cli.progress import progress
    from dailyopf.cli.replaced import tell_replaced
    from dailyopf.cli.summaries import run_summary
    from dailyopf.cli.working import working
    from dailyopf.process import importing
    from dailyopf.servers.addresses import orchestration

    given = run.overrides() | operations.overrides() | security.overrides()
    home, settings = open_home(shared, given)
    security.require_used(settings, training=True)
    replaced = tell_replaced(shared, settings, training=True)
    with working(), orchestration(home) as ready, progress() as show:
        show("start", 0, 1)
        with importing():
            from dailyopf.flows import retrain as flows
            from dailyopf.run.progress import reporting

        flows.read_ahead(settings, home.root, day)
        ready()
        show("start", 1, 1)
        with reporting(show):
            outcome = flows.retrain(settings, home.root, day, run.force)
    for warning in outcome.warnings:
        tell(warning, "yellow")
    outcome = outcome.model_copy(update={"warnings": [*replaced, *outcome.warnings]})
    report(shared, outcome.model_dump(mode="json"), run_summary(outcome, home))


def backfill(
    *,
    first: Annotated[Day, Parameter(name="--from")],
    last: Annotated[Day, Parameter(name="--to")],
    dry_run: bool = False,
    run: RunOptions = DEFAULT_RUN,
    operations: DayOptions = DEFAULT_DAY,
    security: SecurityOptions = DEFAULT_SECURITY,
    shared: Shared = DEFAULTS,
) -> int:
    """Retrain for each day of a range, skipping days already done and going on past a bad one.

    Parameters
    ----------
    first
        The first operating day, as YYYY-MM-DD.
    last
        The last operating day, which is included.
    dry_run
        List the work, and do none of it.
    """
    from dailyopf.cli.progress import progress
    from dailyopf.cli.replaced import tell_replaced
    from dailyopf.cli.summaries import backfill_summary, plan_summary
    from dailyopf.cli.working import working
    from dailyopf.process import importing
    from dailyopf.servers.addresses import orchestration, running_servers
    from dailyopf.store.outcome import FailedDay
    from opfcore.errors import InputError

    if first > last:
        raise InputError(f"--from {first} is after --to {last}. Give the earlier day first.")
    given = run.overrides() | operations.overrides() | security.overrides()
    home, settings = open_home(shared, given)
    security.require_used(settings, training=True)
    replaced = tell_replaced(shared, settings, training=True)
    if dry_run:
        with working(), running_servers(home):
            with importing():
                from dailyopf.flows.backfill import plan

            planned = plan(settings, home.root, first, last, run.force)
        report(shared, [day.model_dump(mode="json") for day in planned], plan_summary(planned))
        return 0
    with working(), orchestration(home) as ready, progress() as show:
        with importing():
            from dailyopf.flows.backfill import backfill as flow
            from dailyopf.run.progress import reporting

        ready()
        with reporting(show):
            days = flow(settings, home.root, first, last, run.force)
    warnings = [text for day in days if not isinstance(day, FailedDay) for text in day.warnings]
    for warning in dict.fromkeys(warnings):
        tell(warning, "yellow")
    for day in days:
        if not isinstance(day, FailedDay):
            day.warnings[:0] = replaced
    report(shared, [day.model_dump(mode="json") for day in days], backfill_summary(days))
    return int(any(isinstance(day, FailedDay) for day in days))
