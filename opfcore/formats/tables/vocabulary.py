"""The words in the names of series, by what they say. They are in lower case, without accents.

`*` stands for any letters, for compounds and endings. A word that is not listed names a place.
No list is complete: `inputs.loads.parts` and `doubts` decide what an unknown word may be added to.
"""

from enum import Flag, auto


class Says(Flag):
    """What a word says of a series."""

    NOTHING = 0
    LOAD = auto()
    AMOUNT = auto()  # power or energy, of whatever kind
    ACTUAL = auto()
    FORECAST = auto()
    SCHEDULE = auto()  # a forecast, in words that places have in their names too
    OTHER = auto()  # another quantity
    SUPPLY = auto()  # a source or a store; places are named after these too
    STATISTIC = auto()  # drawn from the load, such as its peak, a bound or yesterday's
    VARIANT = auto()  # one definition of the load among several
    INCLUSION = auto()  # what follows is counted in or out, and is not the quantity
    WHOLE = auto()
    LEVEL = auto()  # a kind of place in a grid, or a direction
    LANDMARK = auto()  # the whole name is a place's, as in Coal Creek
    DETAIL = auto()  # tells nothing of what or where


VOCABULARY = {
    Says.LOAD: """
        load loads *actualload totalload netload sysload pload demand* *demand consum* consomm*
        conso usage offtake sendout last lasten netzlast* gesamtlast* systemlast* istlast lastgang*
        lastprognos* residuallast *verbrauch* *bedarf *verbruik* belasting afname *forbruk*
        *forbrug* *forbrukning* *kulutus* kuorma* carga cargas cargaenerg* carico fabbisogno charge
        zapotrzebowani* obciazeni* zuzycie zatizeni* zatazeni* spotreb* odjem *terheles*
        *fogyasztas* *tuketim* talep yuk potrosnj* tarbimine paterins suvartojim* beban *потреблен*
        нагрузк* спрос споживанн* навантаженн* товар φορτιο ζητηση καταναλωση *需要* *負荷* *负荷*
        *負載* *用电* *用電* *使用量* *수요* *부하*
    """,
    Says.AMOUNT: """
        power energy value values quantity amount volume p pd leistung wirkleistung wert energie
        puissance valeur potencia valor val potenza valore energia effekt vermogen q qd qload
        reactive blindleistung мощность *電力* *功率* *전력*
    """,
    Says.ACTUAL: """
        actual* metered measured observed realised realized realtime outturn rt real reel* ist
        istlast istwert* tatsachlich* gemessen* realisiert* realise* reale consuntivo verificad*
        medid* werkelijk* faktisk* toteu* rzeczywist* skutecn* gerceklesen* факт фактическ* *実績*
        *实际* *實際* *실적*
    """,
    Says.FORECAST: """
        *forecast* fcst fcast *prognos* *prognoz* predict* pred previs* prevu* pronostic*
        *vorhersage* voorspel* *ennuste* tahmin* predikc* predpove* dayahead hourahead weekahead
        mtlf stlf ltlf yhat projected projection* programad* *прогноз* προβλεψη *予測* *予想* *预测*
        *預測* *예측*
    """,
    Says.SCHEDULE: """
        da fc plan planned planowan* scheduled schedule expected outlook cleared soll fahrplan
        programme план *計画*
    """,
    Says.OTHER: """
        pg qg vm response shortage
        price prices *preis *preise prix precio* preco* prezz* prijs pris elpris spotpris hinta cena
        fiyat* цена *価格* *价格* *가격* rrp lmp lbmp smp mcp cost costs tariff eur usd gbp temp
        temperatur* temperatuur lampotila* teplota sicaklik* температур* *気温* *温度* *气温* *기온*
        drybulb wetbulb dewpoint humid* humedad *feuchte *feuchtigkeit precip* rainfall pressure
        irradia* radiation cloudcover windspeed hdd cdd weather generation generated gen generacion
        geracao generazione *erzeugung* *einspeisung* output production produccion producao
        produzione produk* productie opwek *tuotanto* uretim* generacja vyroba генераци* выработк*
        *発電* *发电* *發電* *발전* *供給* *공급* supply import imports importacion* importacao
        export exports exportacion* exportacao interchange exchange* echange* ech intercambio*
        scambi* *austausch* flow flows flux flujo* fluxo* *fluss *flode* transfer transfers
        interconnect* intertie* tieline* saldo переток* *連系線* *潮流* losses *verluste pertes
        perdidas perdas current currents amps ampere* intensity intensite intensidad corriente
        corrente courant stromstarke ток *電流* *电流* voltage volts *spannung tension tensao
        напряжение *電圧* *电压* frequency frequenz frequence frecuencia freq hz angle pf
        powerfactor loadfactor loading capacity capacite capacidad reserves margin availab*
        curtail* shed shedding unserved emission* residual* imbalance diff difference deviation
        error mape ratio percent pct *率* lat latitude lon longitude population customers count
    """,
    Says.SUPPLY: """
        heat heating cooling
        wind windpower windkraft* vind vindkraft eolien* eolic* tuuli* ruzgar onshore offshore solar
        solaire pv photovolta* fotovolta* hydro hydraul* hidraul* hidro* idro* wasserkraft
        vattenkraft vannkraft vesivoima nuclear* nucleaire kernenergie kernkraft karnkraft ydinvoima
        thermal thermique termic* fossil coal lignite *kohle charbon carbon carvao gas gaz erdgas
        ccgt ocgt oil fioul diesel biomas* bioenerg* geotherm* geoterm*
        renewable* battery batteries reserve
        storage pump pumps pumped pumping pompage bombeo pumpspeicher* аэс гэс тэс *原子力* *火力*
        *水力* *風力* *太陽光* *揚水* *风电* *光伏*
    """,
    Says.STATISTIC: """
        min minimum minima max maximum maxima peak lower upper low high bound ci std stdev lag
        lagged rolling previous prev prior yesterday lastperiod cumulative trend
    """,
    Says.VARIANT: """
        interruptible dispatchable
        net netto nette neta gross brutto brute bruta native adjusted imputed corrected raw
        normalised normalized estimated preliminary provisional final revised operational market
        transmission underlying unrestricted vertical vertikale latest recent most intraday
    """,
    Says.INCLUSION: "incl including inkl excl excluding exkl without with ohne less plus minus",
    Says.WHOLE: """
        total totale totales totalt totaal totalload gesamt* insgesamt sum summe somme suma soma
        system sys sistema systemwide national nat nacional nazionale nationale global overall
        aggregate all grid toplam razem celkem yhteensa итого всего *合計* *合计* *全国* *总计*
        *합계*
    """,
    Says.LEVEL: """
        bus node zone zona area region* feeder substation sub station site district lrz north*
        south* east* west* central centre center coast* nord* sud* ost est ouest mitte norte sur sul
        este oeste leste centro noord zuid oost
    """,
    Says.LANDMARK: """
        creek river lake lakes valley hill hills ridge mountain mount mt springs falls city town
        county park road rd street st avenue ave lane junction jct harbor harbour bay beach island
        port point canyon gap grove heights bridge peninsula pocket mill mills
    """,
    Says.DETAIL: """
        active hourly average avg mean median instantaneous integrated electric electrical
        electricity electrique electrica elektrik strom miktari quantile percentile poe
    """,
}

# Words that belong together, and the one word that stands for them.
PHRASES = {
    r"(day|hour|week) ahead": r"\1ahead",
    r"real time|temps reel|tiempo real|current(?= (?:load|demand))": "realtime",
    r"(dry|wet) bulb": r"\1bulb",
    r"(dew|power|load|wind|cloud|tie) (point|factor|speed|cover|line)": r"\1\2",
    r"last (?:year|month|week|day|hour|changed|updated?)": "lastperiod",
    r"net of": "excl",
    r"north south|south north|east west|west east|(?<=\w )(?:to|vers|nach)(?= \w)": "flow",
    r"^pd(?= \d)": "load",
    r"weather (?=zone)": "",
    # Between other words. On their own they are Germany, Indiana or Louisiana.
    r"(?<=\w )(?:of|the|in|de|du|der|di|en|for)(?= \w)": "",
}
