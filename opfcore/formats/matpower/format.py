"""MATPOWER's case format as data: its tables' columns and its other fields."""


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=1)}


def _reordered(columns: dict[str, int], first: int, then: str) -> dict[str, int]:
    return {name: columns[name] for name in [*list(columns)[:first], *then.split(), *columns]}


COLUMNS = {
    "bus": _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
        "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
    ),
    "branch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
        "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
    ),
    "gencost": _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "dcline": _numbered(
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
    ),
}
REQUIRED_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

# What MATPOWER's index functions return, in their order, which is not always the columns'.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | COLUMNS["bus"],
    "idx_gen": _reordered(COLUMNS["gen"], 10, "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"),
    "idx_brch": _reordered(COLUMNS["branch"], 11, "PF QF PT QT MU_SF MU_ST"),
    "idx_cost": COST_MODELS | COLUMNS["gencost"],
}

_UNMODELLED = {
    "DC grids with converters": "dcbus dcconv dcbranch busdc convdc branchdc bus_dc branch_dc vsc",
    "user constraints": "A l u user_constraints",
    "user costs": "N Cw H fparm",
    "user variables": "z0 zl zu",
    "user functions": "userfcn",
    "reserve requirements": "reserves",
    "interface flow limits": "if",
    "soft limits": "softlims",
    "three-phase elements": "bus3p line3p load3p gen3p xfmr3p shunt3p buslink",
    "storage units": "storage",
    "switches": "switch",
    "FACTS devices": "svc ssc tcsc",
    "asymmetric branches": "branch_r_asym branch_x_asym branch_g_asym branch_b_asym",
}
# The extensions of MATPOWER, PowerModels and pandapower that change the problem, by field.
UNMODELLED = {field: what for what, fields in _UNMODELLED.items() for field in fields.split()}
# Fields that are read, or that only describe the case or hold a solver's results.
KNOWN_FIELDS = {*COLUMNS, "version", "baseMVA", "branch_g", "areas", "dclinecost", "internal"}
KNOWN_FIELDS |= {"order", "om", "x", "mu", "f", "var", "nle", "nli", "lin", "qdc", "nlc", "cost"}
KNOWN_FIELDS |= {"raw", "et", "success", "iterations"}
