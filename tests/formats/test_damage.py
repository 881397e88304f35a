"""Seeded damage to every kind of file gives a sound grid or our own error, and nothing else."""

import json
import random
import re

import numpy as np
import pandapower as pp
import pytest

from opfcore.errors import InputError
from opfcore.formats.pandapower.tables import READ
from opfcore.grid.admittance import bus_admittance
from opfcore.grid.islands import islands
from tests.formats.awkward_network import awkward_network
from tests.formats.psse.cases import NINE, ROP, raw, rawx
from tests.formats.small_case import TEXT, fields, mat_bytes, read

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CODE = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD] = idx_bus;
k = find(mpc.bus(:, PD) > 0 & ~isinf(mpc.bus(1:end, QD)));
if length(k) > 1, mpc.bus(k, [PD QD]) = mpc.bus(k, PD:QD) / sqrt(4)^2; else, k(1, :) = []; end
mpc.dcline = [30 5 1 10 8.5 2 -3 ones(1, 2) zeros(1, size(k, 1) * 3) 1 0.05];
"""
WORDS = [
    "NaN",
    "Inf",
    "-Inf",
    "0",
    "-1",
    "0.5",
    "3",
    "1e308",
    "1e-320",
    "1e18",
    "[]",
    "{}",
    "'a'",
    ":",
    "end",
    "'",
    "(",
    ")",
    "[",
    "]",
    ";",
    ",",
    ".",
    "=",
    "mpc",
    "k",
    "if",
]
CELLS = [None, "x", "", -1, 0, 0.5, 7, 1e308, 10**400, float("inf"), True, [], [[1, 2]], {"a": 1}]


def damaged_bytes(data, rng):
    start = rng.randrange(len(data))
    end = start + rng.choice([1, 1, 1, 4, 40, len(data)])
    middle = rng.choice([b"", rng.randbytes(1), rng.randbytes(4), b"\0", 2 * data[start:end]])
    return data[:start] + middle + data[end:]


def damaged_words(data, rng):
    words = re.split(r"([\w.]+|\S)", data.decode())
    for _ in range(rng.choice([1, 1, 2])):
        words[rng.randrange(1, len(words), 2)] = rng.choice(WORDS)
    return "".join(words)


def damaged_cells(data, rng):
    document = json.loads(data)
    net, name = document["_object"], rng.choice(sorted(READ - {"dcline"}))
    table = json.loads(net[name]["_object"])
    row = rng.choice(table["data"])
    holder = rng.choice([row, row, row, row, table["index"], table["columns"], table, net])
    key = rng.choice(sorted(holder)) if isinstance(holder, dict) else rng.randrange(len(holder))
    entry = net[name]
    holder[key] = rng.choice(CELLS)
    entry["_object"] = json.dumps(table)
    return json.dumps(document)


def network_json():
    document = json.loads(pp.to_json(awkward_network()))
    kept = {*READ, "sn_mva", "f_hz", "format_version"}
    return json.dumps({"_object": {k: v for k, v in document["_object"].items() if k in kept}})


def damaged_fields(data, rng):
    words = re.split(r"([\w.]+)", data.decode())
    words[rng.randrange(1, len(words), 2)] = rng.choice([*WORDS[:13], "", "1", "2", "Q", "\n", "/"])
    return "".join(words)


def damaged_rows(data, rng):
    document = json.loads(data)
    table = rng.choice(list(document["network"].values()))
    holder = rng.choice([*table["data"], table["data"], table["fields"], table])
    holder = holder if isinstance(holder, list | dict) else document["network"]
    key = rng.choice(sorted(holder)) if isinstance(holder, dict) else rng.randrange(len(holder))
    holder[key] = rng.choice(CELLS)
    return json.dumps(document)


def full_raw():
    """Every kind of record that is modelled, and those that are only stepped over."""
    return raw(
        35,
        sysswd="10,20,'@1',0.0002",
        transformer="+30,10,5,'3',3,3,2,4000,0.01,2,'',1\n900,0.3,80,800,0.5,40,700,0.4,40\n"
        f"1,220,5,0,0,0{NINE},3,0,0,30,-30,9,8,33,4\n1,230\n1.02,110",
        twotermdc="'A',1,10,20,500\n30,2,30,5,0.1,9,230,1,1.1\n20,2,30,15,0.1,9,230,1,1.1",
        vscdc="'V',1,4\n30,1,1,200,1,100,1,900,50\n20,2,2,9,-0.8,100,1",
        impcor="4,0,1,0,30,2,0.2,0,0,0",
        ntermdc="'MT',1,1,1,0\n20,2\n1,20\n1,2,'1'",
        swshunt="+20,'1',1,0,1,1,1,0,0,100,'',0,1,2,-4",
        gne="'G','M',1,20,1,1,0\n1,1,20\n2.5\n0",
        sub="1,'S'\n1,'A',20\n2,'B',20\n0\n1,2,'1','',2,1\n0\n20,1,'L'\n20,2,'F'\n0",
    )


SAMPLES = {
    "small.m": lambda: (TEXT + CODE).encode(),
    "plain.mat": lambda: mat_bytes({"mpc": fields()}),
    "packed.mat": lambda: mat_bytes({"mpc": fields()}, do_compression=True),
    "net.json": lambda: network_json().encode(),
    "full.raw": lambda: full_raw().encode(),
    "small.rawx": lambda: rawx().encode(),
}


def assert_sound(grid):
    live = grid.live
    island = islands(live)
    assert sorted(island[live.buses.is_reference]) == sorted(set(island))
    assert set(island[live.generators.bus]) == set(island)
    assert np.isfinite(bus_admittance(live).data).all()
    assert np.isfinite([live.buses.p_load, live.buses.p_fixed, live.buses.va]).all()
    assert np.isfinite(live.costs.total(live.generators.p[None]))
    assert (live.generators.p_min <= live.generators.p_max).all()


@pytest.mark.parametrize(
    ("name", "damage", "trials"),
    [
        ("small.m", damaged_bytes, 300),
        ("small.m", damaged_words, 400),
        ("plain.mat", damaged_bytes, 500),
        ("packed.mat", damaged_bytes, 100),
        ("net.json", damaged_bytes, 100),
        ("net.json", damaged_cells, 150),
        ("full.raw", damaged_bytes, 60),
        ("full.raw", damaged_fields, 100),
        ("small.rawx", damaged_bytes, 30),
        ("small.rawx", damaged_rows, 50),
    ],
)
def test_damaged_file_never_gives_a_traceback(tmp_path, name, damage, trials):
    data, messages = SAMPLES[name](), []
    assert_sound(read(tmp_path, data, name))
    for seed in range(trials):
        try:
            assert_sound(read(tmp_path, damage(data, random.Random(seed)), name))
        except InputError as error:
            messages.append(str(error))
    assert len(messages) > trials / 4
    assert all(message.startswith(str(tmp_path / name)) for message in messages)


def test_damaged_costs_never_give_a_traceback(tmp_path):
    messages = []
    for seed in range(50):
        damaged = (damaged_bytes, damaged_fields)[seed % 2](ROP.encode(), random.Random(seed))
        (tmp_path / "a.rop").write_bytes(damaged.encode() if seed % 2 else damaged)
        try:
            assert_sound(read(tmp_path, raw(), "a.raw"))
        except InputError as error:
            messages.append(str(error))
    assert len(messages) > 12
    assert all("a.rop" in message for message in messages)


def test_raw_file_cut_short_is_never_read_as_another_grid(tmp_path):
    text = raw().removesuffix("0 / next\n" * 3 + "Q\n")
    for length in range(0, len(text), 7):
        with pytest.raises(InputError):
            read(tmp_path, text[:length], "small.raw")


def test_file_cut_short_is_never_read_as_another_grid(tmp_path):
    text = TEXT.partition("mpc.bus_name")[0].rstrip(";\n")
    for length in range(0, len(text), 3):
        with pytest.raises(InputError):
            read(tmp_path, text[:length])


def test_numbers_in_any_spelling_read_back_the_same(tmp_path):
    case, expected = fields(), read(tmp_path, TEXT.partition("mpc.bus_name")[0]).fingerprint
    for seed in range(25):
        rng = random.Random(seed)
        text = "mpc.version = '2'; mpc.baseMVA = 50\n"
        for name in rng.sample(["bus", "gen", "branch", "gencost"], 4):
            spell = rng.choice(["{!r}", "{:+.17e}", "{:.20f}", "({!r})", "{!r}*1"]).format
            gap = rng.choice([" ", "\t", ",", " , ", " ... note\n "])
            row_end = rng.choice([";", "\n", " ; % it's ]\n\n"])
            rows = [gap.join(map(spell, row)) for row in case[name].tolist()]
            text += f"mpc.{name} = [{row_end.join(rows)}];\n"
        assert read(tmp_path, text).fingerprint == expected, text
