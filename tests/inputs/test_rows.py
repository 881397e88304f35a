"""Choosing rows by their labels, and adding rows up."""

import pytest

from opfcore.errors import InputError
from opfcore.inputs.loads.settings import LoadSettings
from tests.inputs.made_up import advised, long, profiles

VALUES = profiles([900, 400, 950, 430])


def two_kinds(header, load, other):
    """Two zones, each with a row of load and one of another kind."""
    return long([f"{zone},{kind}" for kind in (load, other) for zone in "AB"], VALUES, header)


@pytest.mark.parametrize(
    ("header", "load", "other"),
    [
        ("zone,type,value", "Demand", "Net generation"),
        ("area,variable,MW", "load", "wind"),
        ("Gebiet,Art,Wert", "Ist", "Prognose"),
        ("sistema,magnitud,valor", "Demanda real", "Demanda prevista"),
        ("omrade,serie,verdi", "Forbruk", "Produksjon"),
        ("zone,status,load", "Actual", "Forecast"),
        ("zone,quantile,load", "0.5", "0.9"),
        ("zone,band,forecast", "P50", "P90"),
        ("zone,unit,value", "MW", "EUR/MWh"),
        ("feeder,value units,value", "megawatts", "A"),
        ("utility,code,label,value", "D,Demand", "TI,Total interchange"),
    ],
)
def test_rows_of_other_kinds_are_left_out(read, header, load, other):
    table = read(two_kinds(header, load, other))
    assert table.series == ("A", "B")
    assert table.p_mw == pytest.approx(VALUES[:, :2])
    assert "loads.where" in table.warnings[0]


def test_kind_that_first_shows_far_down_the_file_is_left_out(read):
    values = profiles([900, 950], hours=450)
    table = read(long(["A,Wind", "A,Load"], values, "zone,type,value"))
    assert table.p_mw == pytest.approx(values[:, 1:])


@pytest.mark.parametrize(
    ("column", "labels"),
    [("quality", ["Measured", "Estimated"]), ("sky", ["Wind", "Rain"]), ("log", ["", "load shed"])],
)
def test_labels_that_only_describe_a_row_choose_nothing(read, column, labels):
    rows = (f"2024-01-31T0{hour}:00Z,A,{labels[hour % 2]},5" for hour in range(4))
    assert len(read("\n".join([f"time,zone,{column},load", *rows]))) == 4


@pytest.mark.parametrize(
    ("header", "load", "other", "may_add"),
    [
        ("zone,model,load", "X", "Y", False),
        ("zone,scenario,load", "1", "2", False),
        ("zone,klasse,load", "Haushalt", "Gewerbe", True),
        ("zone,area type,load", "CF", "NC", True),
        ("zone,issued,load", "2024-01-29 09:00", "2024-01-30 09:00", False),
    ],
)
def test_advice_on_rows_that_repeat_gives_one_kind_or_their_sum(read, header, load, other, may_add):
    text = two_kinds(header, load, other)
    with pytest.raises(InputError, match=f"{load}, {other}") as refusal:
        read(text)
    choosing, *adding = advised(refusal.value)
    assert read(text, **choosing).p_mw == pytest.approx(VALUES[:, :2])
    assert len(adding) == may_add
    for settings in adding:
        assert read(text, **settings).p_mw == pytest.approx(VALUES[:, :2] + VALUES[:, 2:])


def test_scenarios_are_never_taken_for_zones(read):
    text = long(["Mild", "Harsh"], VALUES[:, :2], "scenario,load")
    with pytest.raises(InputError) as refusal:
        read(text)
    (choosing,) = advised(refusal.value)
    assert read(text, **choosing).p_mw == pytest.approx(VALUES[:, :1])


def test_advice_on_numbered_meters_can_keep_them_apart(read):
    text = long(["17", "23"], VALUES[:, :2], "ean,load")
    with pytest.raises(InputError) as refusal:
        read(text)
    assert read(text, **advised(refusal.value)[-1]).series == ("17", "23")


def test_table_with_no_rows_of_load_is_refused(read):
    text = two_kinds("zone,type,value", "Price", "Net generation")
    with pytest.raises(InputError, match=r"Price, Net generation.*loads\.where"):
        read(text)
    assert read(text, where={"type": "price"}).p_mw == pytest.approx(VALUES[:, :2])


def test_chosen_rows_may_have_several_values_and_the_others_any_cells(read):
    text = two_kinds("zone,model,load", "1", "2") + "\n2024-01-31T00:00Z,C,1,oops"
    assert read(text, where={"Zone": ["a", "b"], "model": 2}).p_mw == pytest.approx(VALUES[:, 2:])


@pytest.mark.parametrize(
    ("where", "message"),
    [({"modle": "X"}, "no column modle.*model"), ({"model": "Z"}, "model Z: model has X, Y")],
)
def test_choice_that_fits_nothing_lists_what_there_is(read, where, message):
    with pytest.raises(InputError, match=message):
        read(two_kinds("zone,model,load", "X", "Y"), where=where)


def test_sum_that_lacks_a_row_is_pointed_out(read):
    text = two_kinds("zone,class,load", "X", "Y").rpartition("\n")[0]
    assert "B has 1 rows to add up at 2024-01-31 05:00" in read(text, add_rows=True).warnings[0]


def test_added_rows_keep_the_repeated_hour_apart(read):
    hours = ["00", "01", "01", "02"]
    rows = (f"2021-11-07 {h}:00,{kind},{10 + n}" for n, h in enumerate(hours) for kind in "XY")
    table = read("\n".join(["time,type,load", *rows]), add_rows=True, timezone="America/Chicago")
    assert table.total_mw.tolist() == [20, 22, 24, 26]


def test_settings_take_any_letter_case_and_survive_being_stored():
    settings = LoadSettings(
        timezone="america/CHICAGO", date_order="DMY", stamps="Ending", units="10 kwh", by="System",
        scale="PEAK", spikes="Keep", clock_changes="Ignored", where={"type": "D"},
    )  # fmt: skip
    assert (settings.timezone, settings.units, settings.by) == (
        "America/Chicago",
        "10 kWh",
        "system",
    )
    stored = LoadSettings.model_validate_json(settings.model_dump_json())
    assert {settings: "found"}[stored] == "found"
