"""A four-bus case with odd bus numbers, in each form that a user might have it."""

import io

import numpy as np
from scipy.io import savemat

from opfcore.formats.grids import read_grid

TEXT = """function mpc = small
% It's a test: [brackets], 'quotes' and ... in comments mean nothing.
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
  30 3  0  0 0  0 1 1.02 5 230 7 1.1  0.9;
  10 2 20  5 0  0 1 1    0 230 7 1.1  0.9;
  20 1 60 15 2 10 2 1    0 0   8 1.05 0.95;
   5 1 -4  1 0  0 2 1    0 115 8 1.1  0.9;
];
mpc.gen = [
  30 40 0 Inf -Inf 1.02 100 1 100 10;
  10 30 5  25  -15 1    100 1  60  0;
  10  0 0  10  -10 1    100 0  30  0;
];
mpc.branch = [
  30 10 0.01 0.1  0.02 100 0 0 0    0 1 -30 30;
  10 20 0.02 0.2  0.04   0 0 0 0    0 1 -360 360;
  30 20 0.03 0.3  0     80 0 0 0    0 1 0 0;
  20  5 0    0.05 0     40 0 0 0.98 3 1 0 20;
];
mpc.gencost = [
  2 0 0 3 0.1 20 100 0 0 0;
  1 0 0 3 0 0 20 300 60 1500;
  2 0 0 2 50 0 0 0 0 0;
];
mpc.bus_name = {
  'North; 50% [old]';
  'O''Hare';
  'Süd';
  '=A1';
};
"""


def fields():
    """The same case as arrays, taken from the text without the reader under test."""
    case = {"version": "2", "baseMVA": 50.0}
    for name in ("bus", "gen", "branch", "gencost"):
        body = TEXT.partition(f"mpc.{name} = [")[2].partition("]")[0]
        case[name] = np.loadtxt(body.replace(";", "").splitlines())
    names = ["North; 50% [old]", "O'Hare", "Süd", "=A1"]
    return case | {"bus_name": np.array(names, dtype=object)[:, None]}


def mat_bytes(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def read(folder, contents, name="small.m"):
    path = folder / name
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return read_grid(path)


def edited(folder, code):
    """Read the case with some MATLAB after its tables."""
    return read(folder, f"{TEXT}define_constants;\n{code}\n")
