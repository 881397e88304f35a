"""Made-up series over time. Each is (intervals, series)."""

import numpy as np
from scipy.signal import lfilter

from opfcore.arrays import Floats

STEPS_AN_HOUR = 12


def red_noise(random: np.random.Generator, steps: int, columns: int, memory: float) -> Floats:
    """Return noise of variance 1 whose correlation falls to 1/e in `memory` steps."""
    kept = np.exp(-1 / memory)
    shocks = random.standard_normal((steps, columns))
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks, axis=0))


def every_five_minutes(hourly: Floats) -> Floats:
    """Interpolate from each hour's start to the next's. The last row only ends the last hour."""
    share = (np.arange(STEPS_AN_HOUR) / STEPS_AN_HOUR)[:, None]
    steps = hourly[:-1, None] + share * np.diff(hourly, axis=0)[:, None]
    return np.asarray(steps.reshape(-1, hourly.shape[1]))
