"""Only parts of one load are added, whether they are columns or rows."""

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from tests.inputs.made_up import advised, long, profiles, wide

# Each is the names, with a star before those of the load, and their sizes.
READ = [
    ("*Load,Pumping", [900, 40]),
    ("*Demand,Kohle,Atom,Sonstige", [9000, 4000, 3000, 1500]),
    ("*sys_demand,QV2M_a,TQL_a,schools", [900, 0.02, 0.1, 1]),
    ("*Kulutus,Tuotanto,Nettotuonti", [9500, 8100, 1400.5]),
    ("*Tüketim Miktar\u0131 (MWh),PTF,SMF", [35000, 2100, 2300]),
    ("*Stromverbrauch,Braunkohle,Laufwasser", [55000, 9000, 1500]),
    ("*Потребление,Генерация,Частота", [90000, 92000, 50]),
    ("*エリア需要,原子力,火力,連系線", [30000, 0, 25000, 3000]),
    ("*현재수요(MW),공급능력(MW),예비율", [70000, 88000, 25]),
    ("*Zapotrzebowanie,JGWa,JGMa", [19000, 11000, 600]),
    ("*Real,Prevista,Programada", [27000, 27100, 26900]),
    ("*Ist,Prognose", [7000, 7050]),
    ("*当日実績(MW),予測値(MW),使用率(%)", [30000, 30200, 80]),
    ("*Total Load,Most recent forecast,Most recent P10,Most recent P90", [9000, 9050, 8700, 9400]),
    ("*Current demand,Day ahead forecast,Hour ahead forecast", [24000, 24500, 24300]),
    ("*North actual,North forecast,*South actual,South forecast", [900, 905, 400, 410]),
    ("*North,North forecast,*South,South forecast", [900, 905, 400, 410]),
    ("North DA,*North RT,South DA,*South RT", [900, 905, 400, 410]),
    ("DA_Demand,*RT_Demand,DA_LMP,Dry_Bulb", [12000, 12100, 35, 40]),
    ("P10,*P50,P90", [8700, 9000, 9400]),
    ("q0.05,*q0.5,q0.95", [8700, 9000, 9400]),
    ("load_q10,*load_q50,load_q90", [8700, 9000, 9400]),
    ("Demand POE10,*Demand POE50,Demand POE90", [9400, 9000, 8700]),
    ("*Forecast,Lower bound,Upper bound", [9000, 8700, 9400]),
    ("*load,load_lag_24,load rolling mean,Peak load", [900, 880, 890, 1000]),
    ("*Power (MW),Current (A),Voltage (kV)", [12, 640, 11]),
    ("*T1 MW,T1 amps,*T2 MW,T2 amps", [12, 640, 9, 480]),
    ("*Feeder 1 [MW],Feeder 1 [A],*Feeder 2 [MW],Feeder 2 [A]", [12, 640, 9, 480]),
    ("*Load (MW),Load (%)", [900, 71]),
    ("*MW,RH2,school", [900, 71, 1]),
    ("*Zone 1 Consumption,*Zone 2 Consumption,diffuse,Bewolking", [340, 160, 0.1, 80]),
    ("*DE_load_actual,DE_load_forecast,DE_solar,*FR_load_actual,FR_price", [50, 51, 9, 44, 70]),
    ("*North,*South,North wind,North-South flow", [900, 400, 120, -80]),
    ("*North,*South,Spot €/MWh,Luft °C", [900, 400, 70, 4]),
    ("*Demand incl. losses,Exports", [900, 50]),
    ("*Toronto Hydro load,*Alectra load,Humidex", [3000, 4100, 20]),
    ("*Alder,*Birch,*Cedar,Temperature", [900, 400, 650, 12]),
    ("*NO1,*NO2,NO1>NO2,NO1-NO2,NO2 to DK1", [4000, 4500, -500, 480, 900]),
    ("*Pd_1,*Pd_2,Pg_1,Vm_1", [90, 40, 100, 1.02]),
    ("*P (MW),Ia,I L2", [100, 140, 150]),
    ("POOL_PRICE,*ACTUAL_AIL,EXPORT_BC", [50, 10000, 300]),
    ("*North demand,*South demand,Demand response", [900, 500, 20]),
    # Totals within totals
    ("*Ash,*Elm,Uplands,*Oak,*Yew,Lowlands,Isle", [100, 310, (0, 1), 1500, 220, (3, 4), (2, 5)]),
    ("*Ash,*Oak,*Elm,*Yew,Fen,Moor,Total", [100, 1500, 310, 220, (0, 2), (1, 3), (4, 5)]),
    ("*Ash,*Elm,*Oak,Fen,Moor,Isle", [100, 310, 1500, (0, 1), (2,), (3, 4)]),
    ("*Ash,*Elm,Fen,*Oak,*Yew", [100, 310, (0, 1), 1500, 220]),
    ("*Z1,*Z2,Fen Region,*Z3,*Z4,Moor Region", [100, 310, (0, 1), 1500, 220, (3, 4)]),
    ("*N1,*N2,North total,*S1,*S2,South total,Total", [90, 31, (0, 1), 15, 22, (3, 4), (2, 5)]),
    ("*Norte,*Sul,*Sudeste,Nacional", [5000, 9000, 30000, (0, 1, 2)]),
    ("*東京,*関西,合計", [30000, 16000, (0, 1)]),
    ("*Fen load,*Moor load,National demand", [500, 900, (0, 1)]),
    # Plain names
    ("*Coal Creek,*Price Hill,*Wind River,*Gas City", [90, 41, 65, 23]),
    ("*Ciudad Real,*Toledo,*Vila da Feira", [90, 41, 66]),
    ("*Upper Hudson,*Lower Hudson,*High Plains", [900, 410, 660]),
    ("*Duke Energy,*Alabama Power,*TVA", [12000, 8000, 17000]),
    ("*DE,*IN,*LA,*ND,*IST,*DA", [1200, 9000, 7000, 2100, 800, 450]),
    ("*Feeder (A),*Feeder (B),*Feeder (C)", [12, 9, 14]),
    ("*Load (W),*Load (E)", [1200, 900]),
    ("*Springfield (IL),*Peoria (IL)", [300, 410]),
    ("*P10,*P20,*P30", [12, 9, 14]),
    ("*North,*South", [1000, 1004]),
    ("*Oak 138 kV,*Elm 69 kV,*Ash 138 kV", [12, -9, 14]),
    ("*Helsinki,*Tampere,*Mariehamn", [900, 300, 8]),
    ("*North,*East,*North-East", [900, 300, 450]),
    ("*Alder,*Birch,*Cedar", [90, -12, 40]),
]
REFUSED = [
    ("*Gemeten,Verwacht", [13000, 13100]),
    ("*Tegelik,Plaanitud,Korrigeeritud", [900, 905, 897]),
    ("*Notkun,Hitastig,Fridagur", [2200, 4, 1]),
    ("*Isangkapat,Init,Halumigmig", [9000, 31, 80]),
    ("*AIL,BCX,SKX,AILF", [10000, -400, 50, 10100]),
    ("*Ontario Demand,Market Demand", [15000, 17500]),
    ("*National demand,England and Wales demand", [24000, 21800]),
    ("*Demand,Demand (Adjusted),Demand (Imputed)", [900, 905, 910]),
    ("*Fen gross load,Fen net load", [900, 700]),
    ("*Fen load,Moor consumption", [900, 700]),
    ("*Day-ahead forecast,Week-ahead forecast", [900, 990]),
    ("*Forecast Alpha,Forecast Beta", [900, 920]),
    ("*DE load,DE Amprion load,*FR load", [50000, 20000, 44000]),
    ("*Kanto,*Kansai,T2M,W2M", [30000, 16000, 26, 14]),
    ("*zone1,*zone2,w1,w2", [30000, 16000, 46, 41]),
    ("*Feeder1_MW,Feeder1_A,*Feeder2_MW,Feeder2_A", [10, 500, 8, 400]),
    ("*D,DF,NG,TI", [5000, 5100, 4950, -50]),
    ("*P25,P75", [900, 990]),
    ("*Kanto,Solar,Nuclear,Chinetsu", [30000, 4000, 2000, 300]),
    ("*AEP_MW,T2M", [15000, 2200]),
    ("*Total,Alpha,Beta", [9000, 300, 700]),
    ("*Ash,*Elm,Oak,Total", [300, 700, 900, (0, 1)]),
    ("*Toronto Hydro,*Alectra,*Elexicon", [3000, 4100, 500]),
    ("*Ash,*Elm,*Oak,*Steel load", [300, 700, 900, 120]),
]


def table_of(header, sizes, shape):
    names = [name.lstrip("*") for name in header.split(",")]
    values = profiles(sizes)
    own = [n for n, name in enumerate(header.split(",")) if name[0] == "*"]
    return shape(names, values), [names[n] for n in own], values[:, own]


@pytest.mark.parametrize("shape", [wide, long])
@pytest.mark.parametrize(("header", "sizes"), READ, ids=[case[0] for case in READ])
def test_the_load_and_nothing_else_is_read(read, header, sizes, shape):
    text, _, loads = table_of(header, sizes, shape)
    assert read(text).p_mw == pytest.approx(loads)


@pytest.mark.parametrize(("shape", "setting"), [(wide, "load_columns"), (long, "series")])
@pytest.mark.parametrize(("header", "sizes"), REFUSED, ids=[case[0] for case in REFUSED])
def test_doubt_is_refused_and_naming_the_load_settles_it(read, header, sizes, shape, setting):
    text, names, loads = table_of(header, sizes, shape)
    with pytest.raises(InputError, match=rf"loads\.{setting}\b") as refusal:
        read(text, by="system")
    assert all(name in str(refusal.value) for name in names)
    assert read(text, **{setting: names}).p_mw == pytest.approx(loads)


@pytest.mark.parametrize(
    ("header", "forecast"),
    [("Ist,Prognose", 1), ("Actual,Forecast P10,Forecast P50,Forecast P90", 2), ("T2M,MTLF", 1)],
)
def test_forecast_is_taken_when_it_is_asked_for(tmp_path, header, forecast):
    values = profiles([900, 870, 905, 940][: header.count(",") + 1])
    for shape in (wide, long):
        (path := tmp_path / "loads.csv").write_text(shape(header.split(","), values))
        table = read_loads([path], LoadSettings(), forecast=True)
        assert table.p_mw == pytest.approx(values[:, [forecast]])


def test_zones_on_one_profile_are_not_taken_for_totals_by_chance(read):
    values = np.outer([1, 0.93, 0.9, 0.97, 1.1], range(100, 800, 100)).round(1)
    names = ["Ash", "Elm", "Oak", "Yew", "Fir", "Box", "Bay"]
    table = read(wide(names, values))
    assert (table.series, table.warnings) == (tuple(names), ())


def test_regions_are_found_among_many_zones_in_any_order(read):
    regions = [tuple(range(start, 24, 3)) for start in range(3)]
    values = profiles([*range(130, 2530, 100), *regions, (24, 25, 26)], hours=48)
    values[:, :24] += np.random.default_rng(0).normal(0, 9, (48, 24)).round(1)
    values[:, 24:27] = np.column_stack([values[:, own].sum(axis=1) for own in regions]).round(1)
    values[:, 27] = values[:, :24].sum(axis=1).round(1)
    names = [f"X{a}{b}" for a in "abcd" for b in "klmnopq"]
    assert read(wide(names, values)).series == tuple(names[:24])


@pytest.mark.parametrize(
    "codes", ["DK FI NO SE SK", "ID IN ME OR WA", "East&West North+South Fen Moor Isle"]
)
def test_places_are_taken_for_neither_money_nor_labels_nor_flows(read, codes):
    values = profiles([530, 910, 1370, 2900, 4300])
    assert read(wide(codes.split(), values)).p_mw == pytest.approx(values)


@pytest.mark.parametrize("shape", [wide, lambda *table: long(*table, "name,mw")])
def test_what_a_mapping_places_is_load_whatever_its_name(read, tmp_path, shape):
    (mapping := tmp_path / "places.csv").write_text("series,bus\nPrice,1\nSteel load,2\nFen,3\n")
    text = shape(["Price", "Steel load", "Fen", "Temperature"], profiles([500, 900, 1300, 20]))
    assert len(read(text, mapping=mapping).series) == 3
    assert "Price" not in read(text).series


def test_a_tie_between_two_places_is_not_added_to_a_load_of_unknown_name(read):
    with pytest.raises(InputError, match="AB-BC is named for two places"):
        read(wide(["XYZ", "AB-BC", "AB-MT"], profiles([9500, -300, 400])))


def test_total_with_losses_in_it_is_refused_and_either_advice_holds(read):
    values = profiles([500, 900, 1300, (0, 1, 2)]) * [1, 1, 1, 1.02]
    text = wide(["North", "South", "East", "Ruritania"], values)
    with pytest.raises(InputError) as refusal:
        read(text)
    as_total, as_zone = advised(refusal.value)
    assert read(text, **as_total).p_mw == pytest.approx(values[:, :3])
    assert read(text, **as_zone).p_mw == pytest.approx(values)


def test_regions_that_miss_their_zones_a_little_are_still_totals(read):
    values = np.outer([1, 0.9, 0.95], [1000, 3000, 4000, 15000, 2000, 17000, 21000])
    values[:, [2, 5, 6]] *= [1.001, 0.998, 1.002]
    text = long(["AE", "BC", "Fen", "AEP", "DAY", "Moor", "Isle"], values, "area,mw")
    assert read(text).series == ("AE", "BC", "AEP", "DAY")


def test_column_of_zones_may_hold_forecasts_and_flows_too(read):
    names = ["Fen", "Steel load", "Fen forecast", "Net interchange"]
    assert read(long(names, profiles([900, 40, 910, -80]), "zone,value")).series == (*names[:2],)


def test_column_of_kinds_is_not_taken_for_one_of_places(read):
    with pytest.raises(InputError, match="fueltype names kinds"):
        read(long(["COL", "NUC", "WND"], profiles([5000, 3100, 950]), "fueltype,value"))


def test_second_row_of_names_says_what_each_column_holds(read):
    values = profiles([900, 910, 40])
    text = wide(["Fen", "Fen", "Moor"], values).replace("\n", "\n,Actual,Forecast,Price\n", 1)
    assert read(text).p_mw == pytest.approx(values[:, :1])
