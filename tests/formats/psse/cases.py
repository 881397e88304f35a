"""A four-bus PSS/E case in each version, the same in MATPOWER's form, and ways to change it."""

import json

from tests.formats.small_case import read

ORDER = (
    "bus load fixshunt voltagedroop generator swdratset acline sysswd transformer area twotermdc "
    "vscdc impcor ntermdc msline zone iatransfer owner facts swshunt gne indmach loadtype "
    "interface itfelmt sub"
)
OLD_ORDER = (
    "bus load generator acline transformer area twotermdc vscdc swshunt impcor ntermdc msline "
    "zone iatransfer owner facts"
)
SINCE = {"gne": 32, "indmach": 33, "sysswd": 34, "sub": 34}
SINCE |= dict.fromkeys(("voltagedroop", "swdratset", "loadtype", "interface", "itfelmt"), 36)
NINE = ",0" * 9  # the ratings that version 34 added
BUSES = """30,'NORTH/A, B',230.0,3,1,7,1,1.02,5.0,1.1,0.9
10,'O'HARE',230.0,2,1,7,1,1.0,0.0
20,'',230.0,1,2,8,1,0.98,-2.0,1.05,0.95
5,"Süd",115.0,1,2,8"""
OLD_BUSES = """30,'NORTH/A, B',230.0,3,0,0,1,7,1.02,5.0,1
10,'O'HARE',230.0,2,0,0,1,7,1.0,0.0,1
20,'',230.0,1,2.0,10.0,2,8,0.98,-2.0,1 /* [20's ] */
5,"Süd",115.0,1,,,2,8"""
LOCKED_SHUNT = {
    29: "5,0,1,1,0,'',3,2,3",
    30: "5,0,1,1,0,100,'',3,2,3",
    32: "5,0,0,1,1,1,0,100,'',3,2,3",
    35: "5,'1',0,0,1,1,1,0,0,100,'',3,1,2,3",
    36: "5,'1',0,0,1,1,1,0,0,100,'',3,'a shunt',1,2,3",
}
LOADS = """10,'1 ',1,1,7,20.0,5.0
20,'1 ',1,,,45.0,10.0
20,'2 ',1,,,15.0,5.0
20,'3 ',0,,,99.0,9.0
5,'1 ',1,2,8,4.0,1.0"""
ROP = """0 / OPF data
0
0
0
0
30, 1, 1.0, 1
10, 'a ', 1.0, 2
10, B, 1.0, 3
0 / end of the dispatch data
1, 100, 10, 1.0, 1, 1, 7
2, 60, 0, 2.0, 2, 1, 7
3, 30, 0, 1.0, 1, 1, 8
0
0
0
0
7, Gas turbine, 3
0, 0
20, 150
60, 750
0
0
7, 'Coal', 100, 20, 0.1, 0, 0
8, 'Oil', 0, 50
0
Q
"""
MATPOWER = """mpc.version = '2'; mpc.baseMVA = 50;
mpc.bus = [30 3  0  0 0  0 1 1.02  5 230 7 1.1  0.9;  10 2 20 5 0 0 1 1 0 230 7 1.1 0.9
           20 1 60 15 2 10 2 0.98 -2 230 8 1.05 0.95;  5 1  4 1 0 3 2 1 0 115 8 1.1 0.9];
mpc.gen = [30 40 0 90 -90 1 100 1 100 10; 10 30 5 25 -15 1 100 1 60 0; 10 0 0 10 -10 1 100 0 30 0];
mpc.branch = [30 10 0.01 0.1 0.02 100 110 120 0 0 1 0 0; 10 20 0.02 0.2 0.04 0 0 0 0 0 1 0 0
              30 20 0.03 0.3 0 80 90 0 0 0 1 0 0;        20 30 0.03 0.3 0 80 0 0 0 0 0 0 0
              20 5 0 0.05 0 40 45 48 0.98 3 1 0 0];
mpc.gencost = [2 0 0 3 0.1 20 100 0 0 0; 1 0 0 3 0 0 20 300 60 1500; 2 0 0 2 50 0 0 0 0 0];
mpc.bus_name = {'NORTH/A, B'; 'O''HARE'; ''; 'Süd'};
"""


def records(version):
    nreg, named, more = ",0" * (version > 34), ",'a line'" * (version > 33), NINE * (version > 33)
    locked = LOCKED_SHUNT[max(since for since in LOCKED_SHUNT if since <= version)]
    return {
        "bus": BUSES if version > 30 else OLD_BUSES,
        "load": LOADS,
        "fixshunt": "20,'1',1,2.0,10.0\n20,'2',0,0.0,70.0",
        "generator": f"""30,'1 ',40,0,90,-90,1.02,0{nreg},100,0,1,0,0,1,1,100,100,10
10,'A ',30,5,25,-15,1.0,0{nreg},100,0,1,0,0,1,1,100,60,0
10,' b',0,0,10,-10,1.0,0{nreg},100,0,1,0,0,1,0,100,30,0""",
        "acline": f"""30,10,'1 ',1.0E-2,1.0D-1,0.02{named},100,110,120{more},0,0,0,0,1
10,-20,'1 ',0.02,0.2,0.04
30,20,'1 ',0.03,0.3,0{named},80,90,0{more},0,0,0,0,1
20,30,'2A',0.03,0.3,0{named},80,0,0{more},0,0,0,0,0""",
        "transformer": f"""20,5,0,'T1',1,1,1,0,0,2,'',1
0,0.05,100
0.98,0,3,40,45,48{more},0,0{nreg},1.1,0.9,1.1,0.9,33,0
1.0,0""",
        "swshunt": locked,
    }


def raw(version=33, header=None, **changed):
    """Return the case. A section's records are replaced, or added to if they start with +."""
    parts = records(version)
    for name, text in changed.items():
        parts[name] = f"{parts[name]}\n{text[1:]}" if text.startswith("+") else text
    text = f"{header or f'0, 50.0, {version}, 0, 0, 60.0'} / it's a test\n0 / a title\n\n"
    if version > 33:
        text = f"@!IC,SBASE,REV\n{text}GENERAL, THRSHZ=0.0001\nRATING, 1, \"A\"\n0\n@! I,'NAME'\n"
    order = (ORDER if version > 30 else OLD_ORDER).split()
    for name in (name for name in order if version >= SINCE.get(name, 0)):
        text += f"{parts[name]}\n" if parts.get(name) else ""
        text += "0 / next\n"
    return text + "Q\n"


def rawx(**changed):
    """Return the case with few fields, in an order of their own."""
    tables = {
        "caseid": ("rev sbase", [35, 50]),
        "bus": (
            "ibus ide name baskv area zone vm va nvhi nvlo",
            [
                [30, 3, "NORTH/A, B", 230, 1, 7, 1.02, 5, 1.1, 0.9],
                [10, 2, "O'HARE ", 230, 1, 7, None, None, None, None],
                [20, 1, "", 230, 2, 8, 0.98, -2, 1.05, 0.95],
                [5, 1, "Süd", 115, 2, 8],
            ],
        ),
        "load": ("pl ql ibus", [[20, 5, 10], [60, 15, 20], [4, 1, 5]]),
        "fixshunt": ("ibus gl bl", [[20, 2, 10]]),
        "generator": (
            "ibus machid pg qg qt qb stat pt pb",
            [
                [30, "1 ", 40, 0, 90, -90, 1, 100, 10],
                [10, "A", 30, 5, 25, -15, 1, 60, 0],
                [10, "B", 0, 0, 10, -10, 0, 30, 0],
            ],
        ),
        "acline": (
            "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3 stat",
            [
                [30, 10, "1", 0.01, 0.1, 0.02, 100, 110, 120, 1],
                [10, 20, "1", 0.02, 0.2, 0.04, 0, 0, 0, 1],
                [30, 20, "1", 0.03, 0.3, 0, 80, 90, 0, 1],
                [20, 30, "2A", 0.03, 0.3, 0, 80, 0, 0, 0],
            ],
        ),
        "transformer": (
            "ibus jbus ckt x1_2 windv1 ang1 wdg1rate1 wdg1rate2 wdg1rate3",
            [[20, 5, "T1", 0.05, 0.98, 3, 40, 45, 48]],
        ),
        "swshunt": ("ibus modsw binit n1 b1", [[5, 0, 3, 2, 3]]),
    } | changed
    network = {name: {"fields": f.split(), "data": data} for name, (f, data) in tables.items()}
    return json.dumps({"network": network})


def case(folder, version=33, rop=None, **changed):
    if rop is not None:
        (folder / "small.rop").write_text(rop)
    return read(folder, raw(version, **changed), "small.raw")
