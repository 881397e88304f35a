"""The options that every command takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter


@Parameter(name="*", group="Every command")
@dataclass(frozen=True, kw_only=True)
class Shared:
    """Where the state and the settings are, and the form of the output.

    Parameters
    ----------
    home
        The folder where all state lives.
    config
        A TOML file of settings.
    json
        Write one JSON value to standard output.
    """

    home: Annotated[Path | None, Parameter(env_var="DAILYOPF_HOME")] = None
    config: Path | None = None
    json: bool = False


DEFAULTS = Shared()
