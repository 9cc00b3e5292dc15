"""pypowsybl's DC load flow and security analysis. They leave their results in the network that they are given."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypowsybl

from pscopf.grid.case import Case
from pscopf.grid.network import labels
from pscopf.io.electrical import BusBranch
from pscopf.io.opinion import Flows, running
from pscopf.io.powsybl.files import quietly

_UNLIMITED = 1e6  # MW
_AT_ONCE = 50  # outages, each of which returns a row for every branch


class Powsybl:
    name, sample = "pypowsybl", 3

    def __init__(self, network: Any, model: BusBranch, case: Case, alone: Collection[str]) -> None:
        """`alone` are the outages to run without pypowsybl's propagation through switches."""
        self._network, self._alone, self._trips = network, alone, case.trips
        self.branch_keys = labels(model.branches["key"][case.network.lines.label])
        self._bus = dict(zip(model.buses["key"], model.buses.index, strict=True))
        self._links = network.get_hvdc_lines().index
        self._emulating = self._links.intersection(self.branch_keys)
        self._windings = network.get_3_windings_transformers().index
        known = network.get_identifiables().index
        self._elements = {f"bus:{key}": [key] for key in network.get_busbar_sections().index if key in case.busbars}
        self._elements |= {f"bus:{self._bus[key]}": [key] for key in self._windings if key in self._bus}
        for kind, table in (("line", model.branches), ("generator", model.units), ("hvdc", model.links)):
            self._elements |= {f"{kind}:{label}": [key] for label, key in table["key"].items() if key in known}
        loads = network.get_loads()
        for key, bus in loads["bus_id"][(loads["bus_id"] != "") & (loads["p0"] != 0)].items():
            self._elements.setdefault(f"load:{self._bus[bus]}", []).append(key)
        # Skip the outages of fictitious loads and of lossy links: only one of the two models keeps that power.
        fictitious = network.get_buses(attributes=["fictitious_p0"])["fictitious_p0"].fillna(0)
        for bus in fictitious.index[fictitious != 0]:
            self._elements.pop(f"load:{self._bus[bus]}", None)
        lossy = model.links[model.links["loss"] != 0]
        self._lossy = {*("hvdc:" + lossy.index), *(f"bus:{bus}" for bus in (*lossy["start"], *lossy["end"]))}

    def can_lose(self, outage: str, lost: Sequence[str]) -> bool:
        # pypowsybl takes a link out alone, whatever shares its breakers.
        is_link = any(key in self._links for key in self._elements.get(outage, ()))
        is_comparable = list(lost) == [outage] or not (outage in self._alone or is_link)
        return outage in self._elements and is_comparable and self._lossy.isdisjoint(lost)

    def intact(self) -> Flows:
        if keys := list(self._emulating):  # our model has their ranges as limits, so they must not saturate here
            self._network.update_hvdc_lines(id=keys, max_p=[_UNLIMITED] * len(keys))
            self._network.remove_extensions("hvdcOperatorActivePowerRange", keys)
        with running("pypowsybl"), quietly():
            components = pypowsybl.loadflow.run_dc(self._network, _dc_settings())
        slacks = [slack for component in components for slack in component.slack_bus_results]
        slack = pd.Series([each.active_power_mismatch for each in slacks], [self._label(each.id) for each in slacks])
        boundary = self._network.get_boundary_lines()
        flows = pd.concat([self._network.get_branches()["p1"], boundary["p"][~boundary["paired"]]])
        return Flows(self._by_branch(flows, self._network.get_3_windings_transformers()), slack)

    def after(self, outages: Sequence[str]) -> Iterator[Flows | None]:
        for first in range(0, len(outages), _AT_ONCE):
            some = outages[first : first + _AT_ONCE]
            flows = dict(self._analysed([each for each in some if each in self._alone], spreading=False))
            flows.update(self._analysed([each for each in some if each not in self._alone], spreading=True))
            yield from map(flows.get, some)

    def _analysed(self, outages: Sequence[str], spreading: bool) -> Iterator[tuple[str, Flows]]:
        if not outages:
            return
        switching = {"contingencyPropagation": str(spreading).lower()}
        settings = pypowsybl.security.Parameters(_dc_settings(), provider_parameters=switching)
        analysis, boundary = pypowsybl.security.create_analysis(), self._network.get_boundary_lines()
        branches = [*self._network.get_branches().index, *boundary.index[~boundary["paired"]]]
        for outage in outages:
            # pypowsybl often leaves a link running whose converter is behind the same breaker, so those are named.
            tripped = self._trips[outage].elements if spreading and outage in self._trips else ()
            links = [key for each in tripped for key in self._elements.get(each, ()) if key in self._links]
            analysis.add_multiple_elements_contingency(list(dict.fromkeys([*self._elements[outage], *links])), outage)
        analysis.add_monitored_elements(branch_ids=branches, three_windings_transformer_ids=list(self._windings))
        with running("pypowsybl"), quietly():
            result = analysis.run_dc(self._network, settings)
        flows, windings = result.branch_results["p1"], result.three_windings_transformer_results
        for outage, state in result.post_contingency_results.items():
            if state.status.name == "CONVERGED":
                yield outage, Flows(self._by_branch(_of(flows, outage).reindex(branches), _of(windings, outage)))

    def _by_branch(self, flows: pd.Series, windings: pd.DataFrame) -> pd.Series:
        legs = [windings[f"p{side}"].add_suffix(f"#{side}") for side in "123"]
        reported = pd.concat([flows.astype(float), *(leg.astype(float) for leg in legs)]).dropna()
        return reported.reindex([*reported.index, *self._emulating], fill_value=np.nan)

    def _label(self, bus: str) -> str:
        """The load flow names a star point or a boundary point after its element."""
        return self._bus.get(bus) or self._bus.get(bus.removesuffix("0").removesuffix("_BUS"), bus)


def _of(results: Any, outage: str) -> Any:
    rows = results[results.index.get_level_values(0) == outage]
    return rows.set_axis(rows.index.get_level_values(-1))


def _dc_settings() -> Any:
    mode = pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    return pypowsybl.loadflow.Parameters(distributed_slack=False, write_slack_bus=False, component_mode=mode)
