"""`dailyopf models`, `promote`, `rollback` and `export`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULTS, Shared, open_home
from dailyopf.cli.output import report

if TYPE_CHECKING:
    from dailyopf.store.home import Home
    from dailyopf.store.records import Change
    from dailyopf.store.registry import Registry

WhoseModel = Annotated[
    str | None,
    Parameter(metavar="NAME|FILE", help="The grid, where the home has models of several."),
]
Reason = Annotated[str | None, Parameter(metavar="TEXT", help="Why, for the record.")]


def models(*, grid: WhoseModel = None, shared: Shared = DEFAULTS) -> None:
    """List the registered versions."""
    home, settings = open_home(shared, {"grid": grid})
    with opened_registry(home) as registry:
        from dailyopf.cli.summaries import versions_summary
        from dailyopf.store.catalog import choose_model, list_versions

        versions = list_versions(registry, None)
        if versions and grid:
            name = choose_model(registry, settings)
            versions = [version for version in versions if version["model"] == name]
    nothing = f"No model is registered for the home {home.root}. Make one with `dailyopf retrain`."
    report(shared, versions, versions_summary(versions) if versions else nothing)


def promote(
    version: int, /, *, grid: WhoseModel = None, reason: Reason = None, shared: Shared = DEFAULTS
) -> None:
    """Make a version the champion, whatever the gate said of it.

    Parameters
    ----------
    version
        Its number, as `dailyopf models` shows it.
    """
    home, settings = open_home(shared, {"grid": grid})
    with opened_registry(home) as registry:
        from dailyopf.run import promotion
        from dailyopf.store.catalog import choose_model

        name = choose_model(registry, settings)
        change = promotion.promote(registry, name, version, reason)
    _report_change(shared, name, change)


def rollback(*, grid: WhoseModel = None, reason: Reason = None, shared: Shared = DEFAULTS) -> None:
    """Go back to the champion before this one."""
    home, settings = open_home(shared, {"grid": grid})
    with opened_registry(home) as registry:
        from dailyopf.run import promotion
        from dailyopf.store.catalog import choose_model

        name = choose_model(registry, settings)
        change = promotion.rollback(registry, name, reason)
    _report_change(shared, name, change)


def export(
    version: str, folder: Path, /, *, grid: WhoseModel = None, shared: Shared = DEFAULTS
) -> None:
    """Write a version to a folder for opfcore.load_model.

    Parameters
    ----------
    version
        Its number, or champion.
    folder
        Where to write it.
    """
    home, settings = open_home(shared, {"grid": grid})
    folder = folder.expanduser().absolute()
    with opened_registry(home) as registry:
        from dailyopf.store.catalog import choose_model, export_model

        name = choose_model(registry, settings)
        number = export_model(registry, name, version, folder)
    result = {"model": name, "version": number, "folder": folder}
    report(shared, result, f"Version {number} of {name} is in {folder}.")


@contextmanager
def opened_registry(home: "Home") -> Iterator["Registry"]:
    """Open the registry that the environment or a running `up` names, else the home's own."""
    from dailyopf.cli.working import working
    from dailyopf.process import importing
    from dailyopf.servers.addresses import running_servers

    with working(), running_servers(home):
        with importing():
            from dailyopf.store.faults import explained
            from dailyopf.store.registry import Registry

        with explained():
            yield Registry(home)


def _report_change(shared: Shared, name: str, change: "Change") -> None:
    replaced = change.previous not in (None, change.version)
    before = f", in place of version {change.previous}" if replaced else ""
    result = {"model": name, **change.model_dump(mode="json")}
    report(shared, result, f"Version {change.version} is the champion of {name}{before}.")
