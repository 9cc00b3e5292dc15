"""Everything that a solve found, with all that it was found from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import xarray as xr

from pscopf.errors import PscopfError
from pscopf.grid.names import Names
from pscopf.grid.network import Network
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
    # In a study with periods, the whole has an answer for each. Those give their own costs per hour, and these three.
    periods: "tuple[Answer, ...]" = ()
    time: Any = None
    hours: float = 1.0
    weight: float = 1.0  # of its cost in the whole's

    @property
    def secure(self) -> bool:
        """Whether all load is served and the printed limits hold under the outages, of which there are some."""
        if self.periods:
            return all(period.secure for period in self.periods)
        return (
            self.status == "optimal" and self.data.sizes["outage"] > 1 and not (self.overloads.size or self._shed_load)
        )

    @property
    def _shed_load(self) -> float:
        """MW shed before any outage."""
        return float(self.data["shedding"].sum()) if "shedding" in self.data else 0.0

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
    def _names(self) -> Names:
        return Names(self.network)

    def describe(self, label: str) -> str:
        """A limit or an outage, such as "line:12", in words for people."""
        return self._names.describe(label)
