"""Made-up load tables, and a user who does what a message says."""

import re
import tomllib

import numpy as np


def profiles(sizes, hours=6):
    """Return (hours, series) that start at these sizes and each go their own way.

    A size of 1 is a flag, and a tuple is the sum of the series at those places.
    """
    time = np.arange(hours)
    columns = [
        time % 2 if size == 1 else np.round(size * (1 + 0.015 * np.sin(time * (1 + 0.37 * n))), 1)
        for n, size in enumerate(0 if isinstance(size, tuple) else size for size in sizes)
    ]
    for n, size in enumerate(sizes):
        if isinstance(size, tuple):
            columns[n] = np.round(sum(columns[part] for part in size), 1)
    return np.column_stack(columns)


def stamp(hour):
    return f"{np.datetime64('2024-01-31T00:00') + np.timedelta64(hour, 'h')}Z"


def wide(names, values):
    rows = (",".join([stamp(hour), *map(str, row)]) for hour, row in enumerate(values.tolist()))
    return "\n".join([",".join(["time", *names]), *rows])


def long(names, values, header="series,value"):
    rows = (
        f"{stamp(hour)},{name},{value}"
        for name, column in zip(names, values.T.tolist(), strict=True)
        for hour, value in enumerate(column)
    )
    return "\n".join([f"time,{header}", *rows])


def advised(error):
    """Return each setting that a message spells out, as a settings file would give it."""
    value = r'"[^"]*"|\[[^\]]*\]|\{[^}]*\}|true'
    settings = re.findall(rf"loads\.(\w+ = (?:{value}))", str(error))
    zones = re.findall(r"--timezone (\w+/[\w+-]+)", str(error))
    return [{"timezone": zone} for zone in zones] + [tomllib.loads(line) for line in settings]
