"""PSS/E's records as data: the sections of a RAW file in order, and the fields of each line.

Sections and fields go by their names in RAWX. `name=1` gives a field's default. A field that a
version appends to a line is listed for all versions, since any line may end early.
"""

from typing import NamedTuple

VERSIONS = range(29, 37)
RATING_SETS = 12


class Section(NamedTuple):
    """One kind of record."""

    what: str  # in messages
    title: str  # a pattern for its name in the comments between sections
    identity: str = ""  # the fields that tell a user which record is meant
    lines: tuple[str, ...] = ()  # the fields on each line of a record
    since: int = VERSIONS[0]


def _since(version: int, first: int, fields: str, before: str = "") -> str:
    return fields if version >= first else before


def _ratings(version: int, prefix: str = "") -> str:
    return " ".join(f"{prefix}rate{n + 1}=0" for n in range(RATING_SETS if version >= 34 else 3))


def winding(version: int, n: int) -> str:
    """Return the fields on the line of a transformer's winding `n`."""
    node = f"node{n}"
    return (
        f"windv{n} nomv{n}=0 ang{n}=0 {_ratings(version, f'wdg{n}')} cod{n}=0 cont{n} "
        f"{_since(version, 35, node)} rma{n} rmi{n} vma{n} vmi{n} ntp{n} tab{n}=0 cr{n} cx{n} "
        f"cnxa{n} {_since(version, 35, '', node)}"
    )


def _converter(version: int, end: str) -> str:
    fields = "ip# nb# anmx# anmn# rc# xc# ebas# tr#=1 tap#=1 tmx#=1.5 tmn#=0.51 stp# ic# "
    last = _since(version, 35, "nd# if# it# id# xcap#=0", "if# it# id# xcap#=0 nd#")
    return (fields + last).replace("#", end)


def _voltage_source_converter(n: int) -> str:
    return (
        "ibus# type# mode#=1 dcset# acset#=1 aloss#=0 bloss#=0 minloss#=0 smax#=0 imax# pwf# "
        "maxq#=9999 minq#=-9999 vsreg# nreg# rmpct#"
    ).replace("#", str(n))


def _generator(version: int) -> str:
    return (
        f"ibus machid=1 pg=0 qg=0 qt=9999 qb=-9999 vs ireg {_since(version, 35, 'nreg')} mbase "
        f"zr zx rt xt gtap stat=1 rmpct pt=9999 pb=-9999 {_since(version, 35, 'baslod')} "
        f"{_OWNERS} wmod=0 wpf=1 {_since(version, 35, '', 'nreg')} "
        f"{_since(version, 36, 'droopname name')}"
    )


def _bus(version: int) -> str:
    """Before version 31, a bus has its fixed shunt in its own record."""
    rest = "area=1 zone=1 owner vm=1 va=0 nvhi nvlo evhi evlo"
    return "ibus name= baskv=0 ide=1 " + _since(
        version, 31, rest, "gl bl area=1 zone=1 vm=1 va=0 owner"
    )


def switched_shunt(version: int) -> str:
    """Return the fields of a switched shunt, which nearly every version has changed."""
    blocks = (f"{_since(version, 35, f's{n}=1')} n{n}=0 b{n}=0" for n in SHUNT_BLOCKS)
    return (
        f"ibus {_since(version, 35, 'shntid=1')} modsw=1 {_since(version, 32, 'adjm stat=1')} "
        f"vswhi vswlo swreg {_since(version, 35, 'nreg')} {_since(version, 30, 'rmpct')} rmidnt "
        f"binit=0 {_since(version, 36, 'name')} {' '.join(blocks)} "
        f"{_since(version, 35, '', 'nreg')}"
    )


_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
SHUNT_BLOCKS = range(1, 9)
CASE = Section(
    "case identification",
    "",
    lines=("ic=0 sbase=100 rev xfrrat=0 nxfrat=0 basfrq title1 title2",),
)
# Among the system-wide data: the unit of each rating of the switching devices.
RATING_UNITS = Section("switching device rating", "", "irate", ("irate rnam rtyp=0 unit desc",))
# The lists inside each substation of a RAW file, whose lines lack the first field.
SUBSTATION_PARTS = {
    "subnode": Section("node", "", "inode", ("isub inode name ibus stat=1 vm va",)),
    "subswd": Section(
        "substation switch",
        "",
        "inode jnode",
        ("isub inode jnode swdid name type stat=1 nstat xpu rate1 rate2 rate3 rsetnam",),
    ),
    "subterm": Section("terminal", "", "ibus", ("isub ibus inode type jbus kbus eqid",)),
}


def sections(version: int) -> dict[str, Section]:
    """Return the sections after the system-wide data, in the order of a RAW file."""
    every = {
        "bus": Section("bus", "bus", "ibus", (_bus(version),)),
        "load": Section(
            "load",
            "load",
            "ibus loadid",
            (
                "ibus loadid=1 stat=1 area zone pl=0 ql=0 ip=0 iq=0 yp=0 yq=0 owner scale=1 intrpt "
                "dgenp=0 dgenq=0 dgenm=0 loadtype" + _since(version, 36, " name"),
            ),
        ),
        "fixshunt": Section(
            "fixed shunt",
            "fixed (bus )?shunt",
            "ibus shntid",
            (f"ibus shntid=1 stat=1 gl=0 bl=0 {_since(version, 36, 'name')}",),
            since=31,
        ),
        "voltagedroop": Section(
            "voltage droop control",
            "voltage droop.*",
            "name",
            ("name= status=1 regbus qdb qmin qmax vdblow vdbhigh vlow vhigh",),
            since=36,
        ),
        "generator": Section("generator", "generator", "ibus machid", (_generator(version),)),
        "swdratset": Section(
            "switching device rating set",
            "switching device rating.*",
            "rsetnam",
            (f"rsetnam desc {_ratings(34)}",),
            since=36,
        ),
        "acline": Section(
            "branch",
            "(non.transformer )?branch",
            "ibus jbus ckt",
            (
                f"ibus jbus ckt=1 rpu=0 xpu bpu=0 {_since(version, 34, 'name')} "
                f"{_ratings(version)} gi=0 bi=0 gj=0 bj=0 stat=1 {_since(version, 36, 'bp')} "
                f"met len {_OWNERS}",
            ),
        ),
        "sysswd": Section(
            "switching device",
            "(system )?switching device",
            "ibus jbus ckt",
            (
                f"ibus jbus ckt=1 xpu=0.0001 {_since(version, 36, 'rsetnam', _ratings(34))} "
                "stat=1 nstat met stype name",
            ),
            since=34,
        ),
        "transformer": Section(
            "transformer",
            "transformer( branch)?",
            "ibus jbus kbus ckt",
            (
                "ibus jbus kbus=0 ckt=1 cw=1 cz=1 cm=1 mag1=0 mag2=0 nmet name stat=1 "
                f"{_OWNERS} vecgrp zcod=0",
                "r1_2=0 x1_2 sbase1_2 r2_3=0 x2_3 sbase2_3 r3_1=0 x3_1 sbase3_1 vmstar=1 anstar=0",
                *(winding(version, n) for n in (1, 2, 3)),
            ),
        ),
        "area": Section("area", "area( interchange)?", "iarea", ("iarea isw pdes=0 ptol arname",)),
        "twotermdc": Section(
            "two-terminal DC line",
            "two.terminal dc.*",
            "name",
            (
                "name= mdc=0 rdc setvl vschd vcmod rcomp=0 delti met dcvmin cccitmx cccacc",
                *(_converter(version, end) for end in "ri"),
            ),
        ),
        "vscdc": Section(
            "VSC DC line",
            "(vsc|voltage source).*",
            "name",
            (f"name= mdc=1 rdc {_OWNERS}", *map(_voltage_source_converter, (1, 2))),
        ),
        # A RAW file has a table's points side by side. Here each has a row, as in RAWX.
        "impcor": Section(
            "impedance correction table", ".*impedance.*", "itable", ("itable tap refact imfact=0",)
        ),
        "ntermdc": Section(
            "multi-terminal DC line",
            "multi.terminal.*",
            "name",
            ("name= nconv ndcbs ndcln mdc=0 vconv vcmod vconvn",),
        ),
        "msline": Section(
            "multi-section line", "multi.section.*", "ibus jbus mslid", ("ibus jbus mslid=&1",)
        ),
        "zone": Section("zone", "zone", "izone", ("izone",)),
        "iatrans": Section(
            "inter-area transfer", "inter.?area.*", "arfrom arto", ("arfrom arto trid ptran=0",)
        ),
        "owner": Section("owner", "owner", "iowner", ("iowner",)),
        "facts": Section("FACTS device", "facts.*", "name", ("name= ibus jbus mode=1",)),
        # Records of older versions are brought into the layout of 32 as they are read.
        "swshunt": Section(
            "switched shunt", "switched shunt", "ibus", (switched_shunt(max(version, 32)),)
        ),
        "gne": Section("GNE device", "gne.*", "name", ("name=",), since=31),
        "indmach": Section(
            "induction machine", "induction.*", "ibus imid", ("ibus imid=1 stat=1",), since=31
        ),
        "loadtype": Section("load type", "load type", "name", ("name=",), since=36),
        "interface": Section("interface", "interface", "name", ("name=",), since=36),
        "itfelmt": Section("interface element", "interface element", "name", ("name=",), since=36),
        "sub": Section("substation", "substation", "isub", ("isub",), since=34),
    }
    order = [name for name, section in every.items() if version >= section.since]
    if version < 31:
        order.insert(order.index("impcor"), order.pop(order.index("swshunt")))
    return {name: every[name] for name in order}


# Only the first fields of these are listed, since their records are at most warned of.
PARTLY_LISTED = {"msline", "zone", "owner", "facts", "gne", "indmach", "sub", *SUBSTATION_PARTS}
PARTLY_LISTED |= {"loadtype", "interface", "itfelmt"}
