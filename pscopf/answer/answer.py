"""Everything that a solve found, with all that it was found from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import xarray as xr

from pscopf.errors import PscopfError
from pscopf.grid.elements import describe
from pscopf.grid.network import Network
from pscopf.grid.outages import component_labels
from pscopf.grid.topology import describe_area, find_topology
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import Certificate


@dataclass(frozen=True)
class Unmet:
    limit: str
    outage: str
    megawatts: float


@dataclass(frozen=True)
class Diagnosis:
    """Why a study is infeasible."""

    cause: Literal["base", "n-1", "wind", "constraints"]
    message: str
    unmet: tuple[Unmet, ...]
    cures: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """docs/results.md lists the variables in `data`."""

    study: Study
    network: Network
    status: Literal["optimal", "infeasible"]
    data: xr.Dataset
    objective: float | None = None
    cost: float | None = None
    certificate: Certificate | None = None
    diagnosis: Diagnosis | None = None
    warnings: tuple[str, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    size: dict[str, int] = field(default_factory=dict)
    # What validation draws fresh samples from; None when the study has no wind source.
    wind_source: xr.Dataset | None = None

    @property
    def secure(self) -> bool:
        """Whether the dispatch keeps the unwidened limits under the study's outages, of which there are some."""
        return self.status == "optimal" and self.data.sizes["outage"] > 1 and not self.overloads.size

    @property
    def _caveats(self) -> list[str]:
        """What "secure" leaves out."""
        skipped, caveats = self.data.sizes["skipped"], []
        if len(self.network.farms) and "samples" not in self.data:
            caveats.append("at the wind forecast only")
        if skipped:
            caveats.append(f"apart from {skipped:,} skipped outage{'s' * (skipped > 1)}")
        if self.study.security.exclude:
            caveats.append("apart from the excluded outages")
        return caveats

    @property
    def dispatch(self) -> xr.DataArray:
        """MW by generator."""
        return self._solved("dispatch")

    @property
    def hvdc(self) -> xr.DataArray:
        """Link set-points in MW, by hvdc."""
        return self._solved("setpoint")

    @property
    def corrective(self) -> xr.DataArray:
        """MW added to each set-point, by (outage, hvdc)."""
        return self._solved("correction")

    @property
    def overloads(self) -> xr.DataArray:
        """MW by limit, for the limits that were widened."""
        return self._solved("overload")

    @property
    def prices(self) -> xr.DataArray:
        """The cost of one more MWh of demand, by bus."""
        return self._solved("price")

    def _solved(self, name: str) -> xr.DataArray:
        if self.status != "optimal":
            raise PscopfError(f"The study is infeasible, so it has no {name}. Its `diagnosis` says why.")
        return self.data[name]

    @cached_property
    def _names(self) -> "Names":
        return Names(self.network)

    def describe(self, label: str) -> str:
        """A limit or an outage, such as "line:12", in words for people."""
        return self._names.describe(label)


class Names:
    def __init__(self, network: Network) -> None:
        self._network, self._positions = network, dict[str, dict[str, int]]()

    def describe(self, label: str) -> str:
        kind, _, name = label.partition(":")
        if kind == "base":
            return "no outage"
        group = "load" if kind == "area" else kind
        if group not in self._positions:
            self._positions[group] = {str(own): at for at, own in enumerate(component_labels(self._network)[group])}
        at = self._positions[group][name]
        if kind == "area":
            topology = find_topology(self._network)
            return f"the balance of {describe_area(self._network, topology, topology.area[at])}"
        return describe(self._network, kind, at)
