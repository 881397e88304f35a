"""The `dailyopf` command: parsing, and turning failures into exit codes.

A command's module imports nothing heavy at its top, so that `--help` answers at once.
"""

import signal
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from threading import current_thread, main_thread

from cyclopts import App, CycloptsError, Parameter

from dailyopf.cli.output import tell

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = App(
    name="dailyopf",
    help="Retrain a neural AC optimal power flow solver every day, and check its every answer.",
    version=lambda: version("dailyopf"),
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)

_COMMANDS = {
    "retrain": ("retrain", "Train, evaluate and register the model for one day."),
    "solve": ("solve", "Dispatch the snapshots of a load file."),
    "report": ("report", "Draw the tables of a solve as one page."),
    "inspect": ("inspect", "Show how input files are read."),
    "backfill": ("retrain", "Retrain for each day of a range."),
    "models": ("registry", "List the registered versions."),
    "promote": ("registry", "Make a version the champion."),
    "rollback": ("registry", "Go back to the champion before this one."),
    "export": ("registry", "Write a version to a folder for opfcore.load_model."),
    "serve": ("serve", "Answer snapshots over HTTP with the promoted versions, until Ctrl-C."),
    "up": ("up", "Run Prefect, MLflow, the schedule, the dashboard and the service."),
    "dashboard": ("dashboard", "Redraw the dashboard and open it."),
    "example": ("example", "Write an operating day's input files, with their settings."),
}
for place, (name, (module, purpose)) in enumerate(_COMMANDS.items()):
    app.command(f"dailyopf.cli.{module}:{name}", name=name, help=purpose, sort_key=place)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    if sys.platform == "win32":  # the commands rely on process groups, signals and file locks
        tell("dailyopf does not run on Windows itself. Run it in WSL: see `wsl --install`.", "red")
        return FAILED
    from dailyopf.cli.working import interrupted_by
    from dailyopf.store.faults import explained, without_secrets
    from opfcore.errors import InputError, OpfError

    # These would end the process with its unfinished files in place. `nohup` ignores the second.
    ours = (signal.SIGTERM, signal.SIGHUP) if current_thread() is main_thread() else ()
    endings = [number for number in ours if signal.getsignal(number) == signal.SIG_DFL]
    try:
        with interrupted_by(*endings), explained():
            return int(app(arguments, print_error=False, exit_on_error=False) or 0)
    except CycloptsError as error:
        tell(f"{error} See --help.", "red")
        return BAD_INPUT
    except KeyboardInterrupt:
        tell("Interrupted.", "red")
        return INTERRUPTED
    except Exception as error:
        foreseen = isinstance(error, OpfError | OSError)
        tell(without_secrets(str(error) if foreseen else traceback.format_exc()), "red")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


if __name__ == "__main__":
    sys.exit(main())
