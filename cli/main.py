"""The `dailyopf` command: parsing, and turning failures into exit codes.

A command's module imports nothing heavy at its top, so that `--help` answers at once.
"""

import sys
from collections.abc import Sequence
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from dailyopf.cli.output import tell

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = App(
    name="dailyopf",
    help="Retrain a neural AC optimal power flow solver every day, and check its every answer.",
    version=lambda: version("dailyopf"),
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
)
app.command("dailyopf.cli.inspect:inspect", name="inspect", help="Show how a file is read.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    try:
        return int(app(arguments, print_error=False, exit_on_error=False) or 0)
    except CycloptsError as error:
        tell(f"{error} See --help.", "red")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("Interrupted.", "red")
        return INTERRUPTED
    except Exception as error:
        from opfcore.errors import InputError, OpfError

        if not isinstance(error, OpfError | OSError):
            raise
        tell(str(error), "red")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


if __name__ == "__main__":
    sys.exit(main())
