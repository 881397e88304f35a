"""The TOML file of settings, and the paths in it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from opfcore.errors import InputError
from opfcore.inputs.generators.sources import split_source

FORMAT = 1
WORDS = ("all", "none")  # any other choice of switched shunts or contingencies is a file


def read_toml(path: Path) -> dict[str, Any]:
    """Return a file's values, in whatever encoding and line ends an editor gave it."""
    try:
        content = path.read_bytes()
        wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = content.decode("utf-16" if wide else "utf-8-sig")
        values = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a settings file with --config.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Use plain spaces, and straight quotes around "
            "text: single ones if it has backslashes."
        ) from None
    if isinstance(values.get("format"), int) and values["format"] > FORMAT:
        raise InputError(
            f"{path} has format {values['format']}, and this release reads up to {FORMAT}. "
            "Upgrade dailyopf."
        )
    return values


def with_absolute_paths(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute, because scheduled runs and workers start in other folders."""

    def absolute(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [absolute(item) for item in value]
        if isinstance(value, str | Path) and str(value):
            return os.path.normpath(folder / Path(value).expanduser())
        return value

    def after_quantity(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [after_quantity(item) for item in value]
        quantity, path = split_source(value) if isinstance(value, str) else (None, value)
        return f"{quantity}={absolute(path)}" if quantity else absolute(path)

    anchored = dict(values)
    anchored |= {key: absolute(values[key]) for key in ("forecast", "outages") if key in values}
    anchored |= {k: after_quantity(values[k]) for k in ("generators", "plan") if k in values}
    for key in ("switched_shunts", "contingencies"):
        if choice := values.get(key):
            word = str(choice).lower()
            anchored[key] = word if word in WORDS else absolute(choice)
    if isinstance(grid := values.get("grid"), str | Path):
        is_case_name = re.fullmatch(r"[\w-]*", str(grid))
        anchored["grid"] = str(grid) if is_case_name else absolute(grid)
    if isinstance(loads := values.get("loads"), str | list):
        loads = {"files": loads}
    if isinstance(loads, dict):
        paths = {key: absolute(loads[key]) for key in ("files", "mapping") if key in loads}
        anchored["loads"] = loads | paths
    return anchored
