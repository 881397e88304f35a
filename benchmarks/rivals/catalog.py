"""The rivals by name, in the order of the paper's table."""

from benchmarks.rivals import chc, cnn, comp, dc3, dual, fcnn, fcnnv, lstm, ngt, strt

RIVALS = {
    "fcnn": fcnn.RIVAL,
    "strt": strt.RIVAL,
    "fcnnv": fcnnv.RIVAL,
    "chc": chc.RIVAL,
    "cnn": cnn.RIVAL,
    "comp": comp.RIVAL,
    "lstm": lstm.RIVAL,
    "dc3": dc3.RIVAL,
    "dual": dual.RIVAL,
    "ngt": ngt.RIVAL,
}
