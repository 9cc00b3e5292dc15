"""Everything that a solve found, with all that it was found from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import xarray as xr

from pscopf.errors import PscopfError
from pscopf.findings import Code, Finding, Security, accepting, messages, security_of
from pscopf.grid.names import Names
from pscopf.grid.network import Network
from pscopf.results.assessment import assess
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
    notes: tuple[Finding, ...] = ()  # what reading and solving found; `findings` adds what follows from `data`
    seconds: dict[str, float] = field(default_factory=dict)
    size: dict[str, int] = field(default_factory=dict)
    # What validation draws fresh samples from; None when the study has no wind source.
    wind_source: xr.Dataset | None = None
    proved: bool = True  # to be the cheapest
    # In a study with periods, the whole has an answer for each. Those give their own costs per hour, and these three.
    periods: "tuple[Answer, ...]" = ()
    time: Any = None
    hours: float = 1.0
    weight: float = 1.0  # of its cost in the whole's

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """All that the verdict rests on, and every warning."""
        return accepting([*assess(self), *self.notes], self.study.security.accept)

    @property
    def security(self) -> Security:
        """The verdict: "secure", "not secure", or "unproven" when something that matters was left out."""
        return security_of(self.findings)

    @property
    def secure(self) -> bool:
        return self.security == "secure"

    @property
    def warnings(self) -> tuple[str, ...]:
        """What reading and solving found, in words, less what the study accepts."""
        notes = accepting([note for note in self.notes if note.code != Code.SECOND_OPINION], self.study.security.accept)
        return messages(note for note in notes if note.effect not in ("accepted", "not secure"))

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

    @property
    def shift(self) -> xr.DataArray:
        """Phase shifters' set-points in degrees, by shifter, which is the label of its line."""
        return self._solved("shift")

    @property
    def wind(self) -> xr.DataArray:
        """MW by farm: its schedule, at which the grid balances."""
        return self._solved("wind")

    @property
    def caps(self) -> xr.DataArray:
        """The most MW that each farm may produce; NaN for one with no cap."""
        return self._solved("cap")

    @property
    def shedding(self) -> xr.DataArray:
        """MW of load that is not served even in the intact grid, by bus."""
        return self._solved("shedding")

    @property
    def redispatch(self) -> xr.DataArray:
        """MW above the schedule, by generator."""
        return self._solved("redispatch")

    @property
    def corrective_generation(self) -> xr.DataArray:
        """MW added to a unit's dispatch, by (outage, corrective_unit)."""
        return self._solved("corrective_generation")

    @property
    def corrective_shift(self) -> xr.DataArray:
        """Degrees added to each shift, by (outage, shifter)."""
        return self._solved("corrective_shift")

    @property
    def dark_load(self) -> xr.DataArray:
        """MW of load that each outage cuts off from the grid, by outage."""
        return self._solved("dark_load")

    def _solved(self, name: str) -> xr.DataArray:
        if name not in self.data:
            raise PscopfError(f"The study is infeasible, so it has no {name}. Its `diagnosis` says why.")
        return self.data[name]

    @cached_property
    def _names(self) -> Names:
        return Names(self.network)

    def describe(self, label: str) -> str:
        """A limit or an outage, such as "line:12", in words for people."""
        bare = label.replace(":", " ", 1)  # what a period says of a component that it lacks
        found = (period._names.describe(label) for period in self.periods or [self])
        return next((words for words in found if words != bare), bare)
