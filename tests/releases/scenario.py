"""What a release is asked to do when it is frozen. Add to this what a new release has added.

The commands, calls and requests are stored with their answers, so a change here leaves the tests
of earlier releases as they are. No outage in them cuts off a bus: 9e526a0 did not solve those.
"""

import numpy as np
import pandas as pd

from tests.cli.running import ZONE, write_loads

# Training is left at its defaults, so that the tests notice if a new default undoes finished days.
SETTINGS = f"""\
format = 1
grid = "case9"
timezone = "{ZONE}"
[loads]
files = "loads"
[schedule]
deadline_minutes = 0
"""
# The home's second model: an operating day on a PSS/E case.
WEST_SETTINGS = f"""\
format = 1
grid = "west/west.raw"
timezone = "{ZONE}"
forecast = "west/loads.csv"
generators = "west/units.csv"
plan = "west/units.csv"
outages = "west/outages.csv"
contingencies = "west/contingencies.csv"
emergency_factor = 1.1
[loads]
files = "west/loads.csv"
[sampling]
samples = 256
history_days = 2
[training]
labels = 24
held_out = 12
epochs = 12
[gate]
max_gap_pct = 5
min_certified_share = 0.5
gap_margin_pct = 5
share_margin = 0.5
"""
# It has all that makes a grid of format 2: a switched shunt, line shunts, and no costs.
WEST = """\
0, 100.0, 33, 0, 0, 60.0
Five buses

1,'NORTH',230.0,3,1,1,1,1.02,0.0,1.06,0.94
2,'HILL',230.0,2,1,1,1,1.02,0.0,1.06,0.94
3,'CITY',230.0,2,2,1,1,1.0,0.0,1.06,0.94
4,'PORT',230.0,1,2,1,1,1.0,0.0,1.06,0.94
5,'MILL',230.0,1,2,1,1,1.0,0.0,1.06,0.94
0 / loads
3,'1',1,2,1,60.0,15.0
4,'1',1,2,1,90.0,30.0
5,'1',1,2,1,50.0,15.0
0 / fixed shunts
0 / generators
1,'1',120,0,100,-100,1.02,0,100,0,1,0,0,1,1,100,250,10
2,'W',40,0,30,-30,1.02,0,100,0,1,0,0,1,1,100,80,0
3,'1',40,0,80,-80,1.0,0,100,0,1,0,0,1,1,100,200,5
0 / branches
1,2,'1',0.01,0.06,0.04,150,170,170,0,0,0,0,1
1,4,'1',0.01,0.08,0.06,120,130,130,0,-0.02,0,-0.03,1
2,3,'1',0.02,0.10,0.04,110,0,0,0,0,0,0,1
3,4,'1',0.01,0.07,0.02,120,130,130,0,0,0,0,1
3,5,'1',0.01,0.07,0.02,120,130,130,0,0,0,0,1
4,5,'1',0.01,0.06,0.02,120,130,130,0,0,0,0,1
4,5,'2',0.01,0.06,0.02,120,130,130,0,0,0,0,1
0 / transformers
0 / areas
0 / two-terminal DC lines
0 / VSC DC lines
0 / impedance corrections
0 / multi-terminal DC lines
0 / multi-section lines
0 / zones
0 / transfers
0 / owners
0 / FACTS
0 / switched shunts
4,1,0,1,1.05,0.95,0,100,'',10,3,10
0 / GNE
0 / induction machines
0
Q
"""
WEST_MW = {3: 60.0, 4: 90.0, 5: 50.0}
FILES = {
    "settings.toml": SETTINGS,
    "strict.toml": SETTINGS + "[gate]\nmax_gap_pct = 0\n",
    "west.toml": WEST_SETTINGS,
    "west-lenient.toml": WEST_SETTINGS.replace("max_gap_pct = 5", "max_gap_pct = 6"),
    "west/west.raw": WEST,
    "west/outages.csv": "start,end,branch\n2024-07-04 10:00,2024-07-04 14:00,7\n",
    "west/contingencies.csv": "contingency,branch\nNorth,2\nHill,3\nMill,6\n",
}


def write_inputs(site):
    (site / "west").mkdir(parents=True)
    for name, text in FILES.items():
        (site / name).write_text(text)
    write_loads(site / "loads" / "july.csv", "2024-07-01", 24 * 7)
    write_loads(site / "tomorrow.csv", "2024-07-08", 3)

    times = pd.date_range("2024-07-01", periods=24 * 4, freq="h", tz=ZONE)
    wave = np.sin(times.hour.to_numpy() * np.pi / 12)
    loads = pd.concat(
        pd.DataFrame({"timestamp": times, "bus": bus, "p_mw": mw * (0.9 + 0.1 * wave)})
        for bus, mw in WEST_MW.items()
    )
    loads.to_csv(site / "west" / "loads.csv", index=False)
    loads[loads.timestamp.isin(times[-17:-13])].to_csv(site / "west" / "noon.csv", index=False)
    offers = [(1, 20, 250), (2, 1, 40 - 15 * wave), (3, 45, 200)]
    pd.concat(
        pd.DataFrame(
            {"timestamp": times, "generator": unit, "marginal_cost": price, "p_max_mw": most}
        )
        for unit, price, most in offers
    ).to_csv(site / "west" / "units.csv", index=False)


# What the site has done, with the exit codes.
HISTORY = [
    (0, "retrain --day 2024-07-05"),
    (0, "retrain --day 2024-07-06"),
    (0, "retrain --day 2024-07-07 --config strict.toml"),
    (2, "retrain --day 2024-01-01"),
    (0, "export champion exported"),
    (0, "retrain --day 2024-07-03 --config west.toml"),
    (0, "retrain --day 2024-07-04 --config west.toml --secure"),
    (0, "export 1 priced --config west.toml"),
    (0, "export 2 secured --config west.toml"),
]
# The other network, on a grid with piecewise-linear costs.
LIBRARY = """
import opfcore
grid = opfcore.read_grid("case30pwl")
model = opfcore.train(grid, preset="paper", samples=64, epochs=2, labels=8, uniform_range=0.02)
model.save("saved")
"""
# The folders of tables that it keeps, and the commands that wrote them.
_NOON = "solve --config west.toml --loads west/noon.csv --prices"
RESULTS = {
    "results/checked": f"{_NOON} --model 1",
    "results/secure": f"{_NOON} --secure --format csv",
}

# Run in this order on the stored site, by the release now and by the tests later.
SESSION = [
    "models",
    "models --config west.toml",
    "inspect case9",
    "inspect loads --grid case9",
    "inspect west/noon.csv --config west.toml --plan west/units.csv --contingencies all",
    "solve --loads tomorrow.csv --out dispatch --format csv",
    "solve --loads tomorrow.csv --out optimum --exact",
    "report optimum",
    "export 1 first",
    "backfill --from 2024-07-05 --to 2024-07-08 --dry-run",
    "backfill --from 2024-07-03 --to 2024-07-04 --dry-run --config west.toml",
    "backfill --from 2024-07-03 --to 2024-07-04 --dry-run --config west.toml --secure",
    "backfill --from 2024-07-05 --to 2024-07-06",
    "retrain --day 2024-07-06",
    "rollback --reason Trial",
    "promote 2",
    "retrain --day 2024-07-08",
    "retrain --day 2024-07-04 --config west-lenient.toml --secure",
    "dashboard",
]

# Python, with the names that `asking.call` gives it.
_NINE = [[0, 0, 0, 0, 85.0, 0, 95.0, 0, 115.0], [0, 0, 0, 0, 80.0, 0, 88.0, 0, 110.0]]
_FIVE = [[0, 0, 54.0, 81.0, 45.0], [0, 0, 59.0, 88.0, 49.0]]
_UNITS = {"marginal_cost": [20, 1, 45], "p_max_mw": [250, 35, 200]}
_LIST = {"contingency": ["North", "Hill", "Mill"], "branch": [2, 3, 6]}
_DAY, _OUTAGES = f"{_FIVE}, generators={_UNITS}", f"contingencies={_LIST}, emergency_factor=1.1"
_CASE9, _WEST = "opfcore.read_grid('case9')", "opfcore.read_grid('west/west.raw')"
_LOADS = f"dict(p_mw=np.array({_FIVE}), q_mvar=0.3 * np.array({_FIVE}))"
CALLS = [
    f"{_WEST}.fingerprint",
    f"opfcore.solve({_CASE9})",
    f"opfcore.solve({_CASE9}, {_NINE}, 0.3 * np.array({_NINE}), solver='ipopt', prices=False)",
    f"opfcore.solve({_CASE9}, {_NINE}, branches=dict(status=np.arange(9) != 4))",
    f"opfcore.solve({_CASE9}, 3 * np.array({_NINE})).status",
    f"opfcore.solve({_WEST}, {_DAY}, switched_shunts='none', {_OUTAGES})",
    f"opfcore.solve({_WEST}, {_DAY}, {_OUTAGES}, secure=True)",
    f"opfcore.solve({_WEST}, {_DAY}, branches=dict(rating_mva=[30] * 7), relax=True,"
    " penalties=dict(flow=50))",
    f"opfcore.load_model('exported').solve({_NINE}, prices=True)",
    f"opfcore.load_model('priced').solve({_DAY}, raw=True)",
    f"opfcore.load_model('priced').solve({_DAY}, {_OUTAGES})",
    f"opfcore.load_model('secured').solve({_DAY}, raw=True)",
    f"opfcore.load_model('secured').solve({_DAY}, {_OUTAGES}, secure=True)",
    f"registered('west', 1).predict({_LOADS}, dict(generators={_UNITS}, raw=True))",
    f"registered('west', 2).predict({_LOADS}, dict(generators={_UNITS}, prices=True, secure=True,"
    f" contingency_list={_LIST}, emergency_factor=1.1))",
]

# To the service of `up`. `arrow` has a table's columns, and `json` is then its options.
_DISPATCH, _RING = {"path": "/v1/dispatch"}, {"branch": [2, 5, 9]}
_STAMPS = ["2024-07-05T12:00:00", "2024-07-06T12:00:00-05:00"]
REQUESTS = [
    _DISPATCH | {"json": {"p_mw": _NINE[0]}},
    _DISPATCH | {"json": {"p_mw": _NINE, "timestamps": _STAMPS, "prices": True, "flows": True}},
    _DISPATCH | {"json": {"p_mw": _NINE, "grid": "case9", "model": 1, "raw": True}},
    _DISPATCH | {"json": {"p_mw": _NINE, "exact": True, "outages": [{"branch": 5}]}},
    _DISPATCH | {"json": {"p_mw": _NINE, "generators": {"p_max_mw": [None, 90, None]}}},
    _DISPATCH
    | {
        "json": {
            "p_mw": _NINE,
            "branches": {"rating_mva": [None] * 6 + [100, None, None]},
            "contingencies": _RING,
            "secure": True,
        }
    },
    _DISPATCH | {"json": {"p_mw": [0, 0, 0, 0, 900, 0, 0, 0, 0]}},
    _DISPATCH | {"arrow": {"p_mw": _NINE}, "json": {"prices": True, "flows": True}},
    _DISPATCH
    | {
        "arrow": {"p_mw": _NINE, "generators.status": [[1, 1, 1], [1, 1, 0]]},
        "json": {"contingencies": _RING},
    },
    _DISPATCH | {"json": {"p_mw": [1, 2, 3]}},
    _DISPATCH | {"json": {"p_mw": _NINE, "model": 99}},
    _DISPATCH | {"text": "{"},
    *({"path": path} for path in ("/health", "/metrics", "/openapi.json", "/docs")),
]
