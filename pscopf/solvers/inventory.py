"""Which back-ends work on this machine, found by solving a small program with each."""

from dataclasses import dataclass

import linopy

from pscopf.errors import InputError, SolverError
from pscopf.progress import Clock
from pscopf.solvers import registry
from pscopf.solvers.live import LiveModel
from pscopf.study.schema import SolverSettings

_KNOWN = {
    "highs": ("HiGHS simplex with warm starts; the default and the fastest", "pip install highspy"),
    "scipy": ("SciPy's linprog", "pip install scipy"),
    "clarabel": ("interior point, independent of HiGHS", "pip install clarabel"),
    "pyomo": ("HiGHS through Pyomo", "pip install pyomo"),
    "pyomo:cbc": ("COIN-OR CBC through Pyomo", "apt install coinor-cbc, or conda install coincbc"),
    "pyomo:glpk": ("GLPK through Pyomo", "apt install glpk-utils, or conda install glpk"),
    "linopy:gurobi": ("Gurobi; size-limited without a licence", "pip install gurobipy"),
    "linopy:cplex": ("CPLEX; size-limited without a licence", "pip install cplex"),
    "linopy:xpress": ("Xpress; size-limited without a licence", "pip install xpress"),
    "linopy:mosek": ("Mosek; needs a licence", "pip install mosek"),
}


@dataclass(frozen=True)
class Entry:
    name: str
    usable: bool
    note: str  # what it is; or, when unusable, what to do


def inventory() -> list[Entry]:
    model = linopy.Model()
    output = model.add_variables(0, 10, name="output")
    model.add_constraints(output >= 1, name="demand")
    entries = []
    plugins = dict.fromkeys(registry.added.names(), ("added by a plug-in", "check it"))
    for name, (about, advice) in (_KNOWN | plugins).items():
        try:
            live = LiveModel(model, SolverSettings(name=name))
            live.minimise([(output, 2.0)])
            live.solve(Clock(30))
            entries.append(Entry(name, True, about))
        except (InputError, ImportError):
            entries.append(Entry(name, False, advice))
        except SolverError as error:
            entries.append(Entry(name, False, f"installed, but fails: {error.__cause__ or error}"))
    return entries
