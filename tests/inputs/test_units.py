"""A stated unit is converted or refused, and never taken for MW."""

import pytest
from pydantic import ValidationError

from opfcore.errors import InputError
from opfcore.inputs.loads.settings import LoadSettings


def half_hours(name="load", title="", row="", column=""):
    header = f"time,{name}" + ",unit" * bool(column)
    lines = (f"2024-01-31T00:{minute}Z,500" + f",{column}" * bool(column) for minute in ("00", 30))
    return "\n".join(filter(None, [title, header, row and f",{row}", *lines]))


def everywhere(unit):
    return [
        half_hours(f"load ({unit})"),
        half_hours(f"North [{unit}]"),
        half_hours(title=f"Unit: {unit}"),
        half_hours(row=f"[{unit}]"),
        half_hours(column=unit),
    ]


@pytest.mark.parametrize(
    ("unit", "mw"),
    [
        ("万kW", 5000), ("万kWh", 10_000), ("千kW", 500), ("萬瓩", 5000), ("万千瓦", 5000),
        ("10 MW", 5000), ("0.1 MW", 50), ("1000kW", 500), ("10^4 kW", 5000), ("W", 5e-4),
        ("thousand kWh", 1000), ("megawatthours", 1000), ("Kilowatt", 0.5), ("МВт·ч", 1000),
        ("кВт", 0.5), ("MWh/h", 500), ("MWmed", 500), ("kW·h", 1), ("Wh", 1e-3),
        ("\uff2d\uff37", 500),
    ],
)  # fmt: skip
def test_unit_is_converted_wherever_it_stands(read, unit, mw):
    for text in everywhere(unit):
        assert read(text).total_mw == pytest.approx([mw, mw]), text


@pytest.mark.parametrize(
    "unit", ["MVA", "p.u.", "GJ", "MU", "%", "MW x 10", "tys. kW", "kW/km2", "PS", "lakh units"]
)
def test_unit_that_does_not_convert_is_refused_until_it_is_given(read, unit):
    for text in everywhere(unit):
        with pytest.raises(InputError, match=r"does not convert to MW.*loads\.units"):
            read(text)
        assert read(text, units="100 mw").total_mw.tolist() == [50_000] * 2


@pytest.mark.parametrize(
    ("text", "mw"),
    [
        (half_hours("demandkw"), 0.5),
        (half_hours("実績万kW"), 5000),
        (half_hours("power_w"), 5e-4),
        (half_hours("Bus 10 MW"), 500),
        (half_hours("Load (Actual)"), 500),
        (half_hours("Load (Ontario)"), 500),
        (half_hours("Load (average MW)"), 500),
        (half_hours(title="Demand in thousands of kW"), 500),
        (half_hours(title="Sites of over 100 MW"), 500),
        (half_hours(title="単位\uff1a万kW"), 5000),
        (half_hours("A", title="Report,"), 500),
        (half_hours(title="Business unit: Retail"), 500),
        (half_hours(row="万kW"), 5000),
    ],
)
def test_unit_is_told_from_the_words_around_it(read, text, mw):
    assert read(text).total_mw == pytest.approx([mw, mw])


@pytest.mark.parametrize(
    "text",
    [
        half_hours("load_mva"),
        half_hours("load_pu"),
        half_hours("Load (MW) (x1000)"),
        half_hours("load_x10MW"),
        half_hours("Load MW x 100"),
        half_hours(title="All values in GJ"),
        half_hours(row="MVA"),
    ],
)
def test_unit_outside_brackets_is_not_taken_for_mw_either(read, text):
    with pytest.raises(InputError, match=r"loads\.units"):
        read(text)


@pytest.mark.parametrize("units", ["MVA", "0 MW", "", "1.2.3 MW", "MVAr"])
def test_setting_must_be_a_unit_of_power_or_energy(units):
    with pytest.raises(ValidationError, match="10 MW"):
        LoadSettings(units=units)
