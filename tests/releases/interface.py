"""What a program may rely on, as JSON: `python -m tests.releases.interface`.

It describes whichever dailyopf is installed, so a release and today's code can be compared.
"""

import inspect
import json
import re
from contextlib import redirect_stdout
from io import StringIO
from pkgutil import resolve_name

PACKAGES = ["opfcore", "opfcore.parts"]  # all that their `__all__` has is public
STAGES = "ingest label pseudo_label reduce_branches train evaluate register score".split()  # noqa: SIM905
FUNCTIONS = [
    *(f"opfcore:Model.{name}" for name in ("solve", "save")),
    "opfcore.parts:Problem",
    "dailyopf.cli.main:main",
    "dailyopf.deployments.runs:day_ahead",
    "dailyopf.deployments.runs:backfill_days",
    "dailyopf.flows.retrain:retrain",
    "dailyopf.flows.backfill:backfill",
    "dailyopf.store.served:_load_pyfunc",
    "dailyopf.store.settings:read_settings",
    *(f"dailyopf.tasks.{stage}:{stage}" for stage in STAGES),
]
CLASSES = [
    "opfcore:Dispatch",
    "opfcore:Grid",
    "opfcore.parts:Problem",
    "opfcore.parts:Outcome",
    "opfcore:Grid.buses",
    "opfcore:Grid.generators",
    "opfcore:Grid.branches",
]


def describe(commands=None, functions=None, classes=CLASSES):
    """With no names given, it takes every command and every public function that there is."""
    from dailyopf.store.settings import Settings

    exported = {package: sorted(resolve_name(package).__all__) for package in PACKAGES}
    names = [f"{package}:{name}" for package in PACKAGES for name in exported[package]]
    functions = functions or [
        *(n for n in names if inspect.isfunction(resolve_name(n))),
        *FUNCTIONS,
    ]
    commands = commands or list(resolve_name("dailyopf.cli.main:_COMMANDS"))
    members = {name: _members(name) for name in classes}
    methods = [
        f"{name}.{member}"
        for name in classes
        for member in members[name]
        if inspect.ismethod(getattr(_example(name), member, None))
    ]
    return {
        "options": {command: _options(command) for command in commands},
        "parameters": {name: _parameters(name) for name in [*functions, *methods]},
        "members": members,
        "exported": exported,
        "settings": Settings().model_dump(mode="json"),
    }


def _options(command):
    from dailyopf.cli.main import main

    with redirect_stdout(StringIO()) as shown:
        main([command, "--help"])
    return sorted(set(re.findall(r"^\W*(?:[A-Z]+ +)?(--[a-z-]+)", shown.getvalue(), re.MULTILINE)))


def _parameters(name):
    function = resolve_name(name)
    return [
        {"name": each.name, "kind": each.kind.name, "optional": each.default is not each.empty}
        for each in inspect.signature(getattr(function, "fn", function)).parameters.values()
    ]


def _example(name):
    """Return an instance where there is a cheap one, since only that shows all its attributes."""
    grid = resolve_name("opfcore:read_grid")("case9")
    if name.startswith("opfcore:Grid."):
        return getattr(grid, name.rpartition(".")[2])
    kind = resolve_name(name)
    return kind(grid) if name == "opfcore.parts:Problem" else kind


def _members(name):
    example = _example(name)
    names = {*dir(example), *getattr(example, "__dataclass_fields__", ())}
    return sorted(name for name in names if not name.startswith("_"))


if __name__ == "__main__":
    print(json.dumps(describe()))
