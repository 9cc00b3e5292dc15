"""Results that the tests of storage, tables, plots and reports share, each solved once."""

from functools import cache

import pscopf

MARKUP = '</td><script>document.title="broken"</script>$\\bad{$ & 風'
FORMULA = "=A1"
GAUSSIAN = {"uncertainty.source": "gaussian", "uncertainty.std": 0.03, "uncertainty.epsilon": 0.3}


def farms(*names, forecast=30):
    buses = (7, 19, *range(1, 31))
    return [
        {"name": name, "bus": bus, "forecast": forecast, "capacity": 60}
        for name, bus in zip(names, buses, strict=False)
    ]


OVERLAYS = {
    "robust": {},
    "discarding": {"formulation.name": "discarding", "formulation.discard": 3},
    "full-scenario": {"formulation.name": "full-scenario", **GAUSSIAN, "uncertainty.samples": 40},
    "calibrated": {"formulation.name": "calibrated", **GAUSSIAN, "uncertainty.samples": 800},
    "optimised": {"control.optimise_shares": True, "control.hvdc_follows_wind": True},
    "overloaded": {"network.rating_scale": 0.7, "security.overload_penalty": 1000},
    "infeasible": {"network.rating_scale": 0.7},
    "no wind": {"wind": [], "hvdc": [], "uncertainty": None, "formulation.name": "opf"},
    "odd names": {"wind": farms(MARKUP, FORMULA), **GAUSSIAN},
    "many farms": {"wind": farms(*(f"f{at}" for at in range(23)), forecast=2), **GAUSSIAN, "uncertainty.std": 0.005},
}


@cache
def solved(name):
    return pscopf.solve(pscopf.load_study("ieee30", OVERLAYS[name]))


def ring_case(path, buses):
    """A ring fed by a cheap and a dear unit, in which only line 1 is rated low enough to bind."""
    bus = [f"{at} {3 if at == 1 else 1} 1 0 0 0 1 1 0 135 1 1.1 0.9" for at in range(1, buses + 1)]
    gen = [f"{at} 0 0 0 0 1 100 1 {2 * buses} 0" for at in (1, buses // 2)]
    branch = [
        f"{at} {at % buses + 1} 0 0.01 0 {buses // 4 if at == 1 else 2 * buses} 0 0 0 0 1 -360 360"
        for at in range(1, buses + 1)
    ]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": ["2 0 0 2 10 0", "2 0 0 2 30 0"]}
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "];\n" for name, rows in tables.items())
    path.write_text(f"function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    return pscopf.load_study(path, {"formulation.name": "opf"})
