"""MATPOWER's names for the columns of its tables, counted from 1 as case files do."""


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=1)}


def _moved(columns: dict[str, int], first: str, last: str, before: str) -> dict[str, int]:
    names = list(columns)
    start, stop, place = names.index(first), names.index(last) + 1, names.index(before)
    order = names[:place] + names[start:stop] + names[place:start] + names[stop:]
    return {name: columns[name] for name in order}


BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN")
GEN = _numbered(
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
BRANCH = _numbered(
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX"
)
GENCOST = _numbered("MODEL STARTUP SHUTDOWN NCOST COST")
DCLINE = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)
BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

# What each function returns, in its order, which for two of them is not the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | BUS,
    "idx_gen": _moved(GEN, "MU_PMAX", "MU_QMIN", before="PC1"),
    "idx_brch": _moved(BRANCH, "PF", "MU_ST", before="ANGMIN"),
    "idx_cost": COST_MODELS | GENCOST,
}
