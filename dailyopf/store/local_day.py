"""The local day of a time, which chooses its version and its files."""

from datetime import date

import pandas as pd

from opfcore.inputs.loads.table import Times


def day_of_each(times: Times, timezone: str) -> list[date]:
    """Return the day on which each time falls, on the clock of a zone."""
    return list(pd.DatetimeIndex(times, tz="UTC").tz_convert(timezone).date)
