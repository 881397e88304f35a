"""The figures of Chen, Bose and Zhang's comparison, for the two grids that we repeat."""

_RIVALS = ("fcnn", "strt", "fcnnv", "chc", "cnn", "comp", "lstm", "dc3", "dual", "ngt")
METHODS = (*_RIVALS, "m0", "m1", "m2", "m3", "m4")

# In the units of our table. The paper's 118-bus file is not PGLib's, which is the nearest at hand.
_FIGURES = {
    "pglib_opf_case118_ieee": {
        "gap_mean_pct": ".88 .30 .00 .00 .00 .04 .02 .27 .04 -1.22 .32 .25 .26 .49 .54",
        "lv_max": ".033 .001 .089 .046 .305 .225 .053 .001 .005 .000 .004 .002 .003 .010 .006",
        "lv_mean": ".68 .02 5.45 1.60 7.84 11.2 2.73 .02 .13 .00 .07 .04 .05 .18 .12",
        "load_mismatch_pct": "0 0 10 0 0 0 0 0 0 10 0 0 0 0 0",
    },
    "case1354pegase": {
        "gap_mean_pct": ".98 .03 .08 .00 .00 .00 .00 .76 .80 -2.99 .05 .05 .05 .06 .06",
        "lv_max": ".58 .38 2.64 1.01 3.11 4.24 1.63 .48 .37 .40 .16 .13 .13 .13 .14",
        "lv_mean": "8.6 2.8 26.2 5.1 14.7 38.0 18.2 2.3 3.0 3.4 .63 .44 .41 .46 .44",
        "load_mismatch_pct": "0 0 12 0 0 0 0 0 0 22 0 0 0 0 0",
    },
}


def published(grid: str, method: str) -> dict[str, float]:
    """Return the paper's figures for a method, or none."""
    if method not in METHODS:
        return {}
    place = METHODS.index(method)
    return {name: float(row.split()[place]) for name, row in _FIGURES.get(grid, {}).items()}
