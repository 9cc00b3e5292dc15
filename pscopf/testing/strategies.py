"""Synthetic grids and studies. Each element is drawn as a part of its own, so a failure shrinks by losing parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from hypothesis import strategies as st

from pscopf.errors import InputError
from pscopf.formulations.names import require_known
from pscopf.io.assembly.assembly import assemble
from pscopf.io.cases import read_case
from pscopf.io.python.grid import Grid
from pscopf.study.loading import load_study
from pscopf.study.schema import Study
from pscopf.verification.powerflow import Graph, Operation, power_flow


def _among(values: Sequence[Any]) -> st.SearchStrategy[Any]:
    """Not `sampled_from`: before Hypothesis removes any part, it spends a solve on each choice that counts from 0."""
    return st.integers(1, len(values)).map(lambda at: values[at - 1])


def _row(**columns: Sequence[Any]) -> st.SearchStrategy[dict[str, Any]]:
    """Each column takes one of its values, and shrinks to the first."""
    return st.fixed_dictionaries({name: _among(values) for name, values in columns.items()})


# A rating or a maximum is drawn as its slack, and `_with_limits` adds what the element must carry.
_LINE = _row(reactance=(0.1, 0.05, 0.2, 0.3), rating=(0, 1, 2, 5, 20, np.inf), shift=(0, 0, 0, 0, 1, -2))
_UNIT = _row(maximum=(50, 10, 1), cost=range(10, 31), quadratic_cost=(0, 0, 0.02, 0.1), participation=(1, 2, 5))
_RING_BUS = st.tuples(st.integers(50, 90), _LINE, _UNIT)
_PLACE = _among(range(60))  # counts round whatever there is, so that it stays valid when other parts go


@st.composite
def grids(draw: st.DrawFn, max_buses: int = 8, max_farms: int = 3) -> Grid:
    """Synthetic grids of up to three areas, with meshes, parallel lines, spurs, links and wind farms.

    Limits lie just above what one dispatch needs after any single outage and at any wind. So nearly every grid has
    a secure dispatch, and limits often bind the cheapest. They shrink to a triangle with one farm.
    """
    if max_buses < 3 or max_farms < 1:
        raise InputError("grids: max_buses must be at least 3, and max_farms at least 1.")
    area, buses, lines, units = list[int](), list[Any](), list[Any](), list[Any]()

    def bus(place: int, apart_from: int = 0, in_area: int = 0) -> int:
        choices = [at for at, own in enumerate(area, 1) if at != apart_from and in_area in (0, own)]
        return choices[place % len(choices)]

    def some(*parts: st.SearchStrategy[Any], most: int) -> list[tuple[Any, ...]]:
        return draw(st.lists(st.tuples(*parts), max_size=most))

    # Each area is a ring with a load and a unit at each bus, so that no single outage takes all its AGC or demand.
    rings = [draw(st.tuples(*[_RING_BUS] * 3))]
    for _ in range(min(2, (max_buses - 3) // 2)):  # as lists of their own, which Hypothesis can empty one by one
        rings += some(_RING_BUS, _RING_BUS, most=1)
    for ring in rings:
        first = len(area) + 1
        for at, (load, line, unit) in enumerate(ring):
            area.append(first)
            buses.append({"load": load})
            lines.append({"from_bus": first + at, "to_bus": first + (at + 1) % len(ring)} | line)
            units.append({"bus": first + at} | unit)
    for place, load, line in some(_PLACE, _among(range(60)), _LINE, most=max_buses - len(area)):
        lines.append({"from_bus": bus(place), "to_bus": len(area) + 1} | line)
        area.append(area[bus(place) - 1])
        buses.append({"load": load})
    # These close a spur into a mesh, or run beside another line.
    for start, end, line in some(_PLACE, _PLACE, _LINE, most=len(area) // 2):
        lines.append({"from_bus": bus(start), "to_bus": bus(end, bus(start), area[bus(start) - 1])} | line)
    links = [
        {"from_bus": bus(start), "to_bus": bus(-1 - end, apart_from=bus(start)), "capacity": capacity}
        for start, end, capacity in some(_PLACE, _PLACE, st.integers(5, 40), most=3)
    ]
    for place, unit, in_agc in some(_PLACE, _UNIT, st.booleans(), most=len(area) // 2):
        units.append({"bus": bus(place)} | unit | ({} if in_agc else {"participation": 0}))
    # Equal costs would leave no reason to load a line.
    units = [unit | {"cost": unit["cost"] + 15 * (at % 3)} for at, unit in enumerate(units)]
    drawn = draw(st.lists(st.tuples(_PLACE, st.integers(4, 12)), min_size=1, max_size=max_farms))
    farms = [{"bus": bus(place), "forecast": forecast, "capacity": 2 * forecast} for place, forecast in drawn]
    return _with_limits(Grid(buses=buses, lines=lines, generators=units, links=links, farms=farms))


def _with_limits(grid: Grid) -> Grid:
    """Adds to each rating and maximum the most that it carries when AGC alone serves the load, and links are idle."""
    study, tables = load_study({"network.case": grid}), grid.tables
    network = assemble(read_case(study.network), study)
    units, links, farms, outages = map(len, (network.generators, network.links, network.farms, network.outages))
    zeros: list[Any] = [units, links, 0, len(network.buses), farms, farms, units, (links, farms), *[(outages, 0)] * 3]
    graph, idle = Graph(network), Operation(*map(np.zeros, zeros))
    values = np.array([power_flow(graph, idle, outage, corrected=False).values for outage in range(outages)])
    swing = values[..., 1:] * network.farms.capacity
    most = np.maximum(values[..., 0] + swing.clip(min=0).sum(-1), -values[..., 0] - swing.clip(max=0).sum(-1))
    flow, output, _ = np.split(most.max(axis=0).round().astype(int) + 1, np.cumsum([len(network.lines), units]))
    tables["lines"]["rating"] += flow
    tables["generators"]["maximum"] += output
    return Grid(**tables)


class _Printable(Study):
    def __repr__(self) -> str:
        """Python that makes the same study."""
        settings = self.model_dump(exclude_unset=True, exclude={"network"})
        return f"pscopf.load_study({self.network.case!r}, {settings!r})"

    __str__ = __repr__

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Or Hypothesis would print pydantic's fields."""
        printer.text(repr(self))


@st.composite
def studies(
    draw: st.DrawFn, max_buses: int = 8, formulations: Sequence[str] = ("robust-vertex",), max_farms: int = 3
) -> Study:
    """Studies of `grids` with Gaussian wind errors, under one of the `formulations`, which may be your own.

    Each prints as Python that makes it again. Change one with `pscopf.load_study(study, {"formulation.name": "mine"})`.
    """
    require_known(name := draw(st.sampled_from([formulations] if isinstance(formulations, str) else formulations)))
    grid, outages = draw(grids(max_buses, max_farms)), ("line", "generator", "load", "hvdc")
    errors = _row(source=["gaussian"], std=(0.1, 0.05, 0.15), correlation=(0.0, 0.7), epsilon=(0.2, 0.1), seed=range(8))
    settings = {
        "formulation": {"name": name, "discard": 2},
        "uncertainty": draw(errors),
        "security": draw(_row(outages=(outages, (*outages, "wind")), islanding=("shed", "shed", "skip"))),
        "control": draw(_row(hvdc=("corrective", "corrective", "preventive"))),
    }
    return _Printable.model_validate(settings | {"network": {"case": grid}})
