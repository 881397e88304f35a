"""The tables of a MATPOWER case file."""

import re
from typing import Any

import numpy as np


def read_case(text: str) -> dict[str, Any]:
    """Return the fields that the file assigns."""
    text = re.sub(r"%.*", "", text)
    if "idx_bus" in text:
        raise ValueError("the file converts its units in MATLAB code")
    case: dict[str, Any] = {}
    for name, body in re.findall(r"mpc\.(\w+)\s*=\s*\[([^\]]*)\]", text):
        rows = [row for row in body.replace(";", "\n").splitlines() if row.strip()]
        case[name] = np.loadtxt(rows, ndmin=2)
    case["baseMVA"] = float(re.findall(r"mpc\.baseMVA\s*=\s*([^;]*);", text)[0])
    return case
