"""Reading load files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from opfcore.errors import InputError
from opfcore.loads.settings import LoadSettings
from opfcore.loads.table import LoadTable


def read_loads(sources: Sequence[str | Path], settings: LoadSettings) -> LoadTable:
    """Read plain load files, or folders of them, into one table."""
    paths = [Path(source) for source in sources]
    files = [f for path in paths for f in (sorted(path.iterdir()) if path.is_dir() else [path])]
    if not files or not all(file.is_file() for file in files):
        raise InputError(f"{', '.join(map(str, sources))}: no such file. Check the path.")
    frame = pd.concat(
        pd.read_parquet(f) if f.suffix == ".parquet" else pd.read_csv(f) for f in files
    )
    frame["timestamp"] = pd.to_datetime(frame["timestamp"], utc=True).dt.tz_localize(None)
    wide = frame.groupby(["timestamp", "bus"]).last().unstack()
    timestamps = wide.index.to_numpy("datetime64[ns]")
    return LoadTable(
        timestamps=timestamps,
        series=tuple(map(str, wide["p_mw"].columns)),
        p_mw=wide["p_mw"].to_numpy(float),
        q_mvar=wide["q_mvar"].to_numpy(float) if "q_mvar" in frame else None,
        timezone=settings.timezone or "UTC",
        interval=np.diff(timestamps).min() if len(wide) > 1 else np.timedelta64(1, "h"),
        level="bus",
        source=str(sources[0]),
    )
