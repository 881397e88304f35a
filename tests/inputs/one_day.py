"""Files and snapshots on 13 March 2024, written briefly."""

import numpy as np

from opfcore.problem.snapshots import Snapshots


def write(path, rows):
    """Write rows that `|` parts. `@` stands for the date."""
    path.write_text(rows.replace("@", "2024-03-13 ").replace("|", "\n") + "\n", encoding="utf-8")
    return path


def at(*times):
    """Return snapshots of the small case at times of that day, or at whole stamps, in UTC."""
    stamps = [f"2024-03-13T{time}" if len(str(time)) == 5 else time for time in times]
    loads = np.zeros((len(times), 4))
    return Snapshots(loads, loads, np.array(stamps, "datetime64[ns]"))
