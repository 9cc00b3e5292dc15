"""What a reader finds in a file, and what a study makes of it: a network for each period."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from pscopf.findings import Code, Finding, messages
from pscopf.grid.network import Floats, Generators, Labels, Network, Segments, Stores, labels
from pscopf.study.schema import Contingency, Interface, PhaseShifter


@dataclass(frozen=True, eq=False)
class Timeline:
    """A case's own periods."""

    times: NDArray[Any]  # datetime64, or whole numbers where the file has no times
    hours: Floats  # how long each lasts, for stores and ramps
    weights: Floats  # what its cost per hour is multiplied by
    # The columns that vary, by (period, component), under keys such as ("buses", "load").
    columns: Mapping[tuple[str, str], Floats] = field(default_factory=dict)


class Trip(NamedTuple):
    """All that a fault takes out before breakers clear it."""

    elements: tuple[str, ...]  # as in "line:L1"
    doubt: str = ""  # what more it does, which the model cannot hold


class Breakers(Protocol):
    faults: Collection[str]  # the outages that it knows, such as "line:L1"

    def together(self, faults: Collection[str], busbars: Collection[str]) -> Trip: ...


@dataclass(frozen=True, eq=False)
class Case:
    """What a reader found, before a study changes it. With a timeline, `network` is that of the first period."""

    network: Network
    # Units that are switched off, kept because a study may switch one on or declare it a wind farm.
    # One whose data would have been refused has the linear cost NaN, and cannot be switched on.
    idle: Generators = field(default_factory=Generators.empty)
    # The file's own load region of each bus (MATPOWER's BUS_AREA), as labels; empty when it has none.
    regions: Labels = field(default_factory=labels)
    findings: tuple[Finding, ...] = ()
    # The pieces of idle units' costs, whose `generator` is a position in `idle`.
    idle_segments: Segments = field(default_factory=Segments.empty)
    # Labels of what the file has out of service, by kind. A list may name them, and they are then ignored.
    out_of_service: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The owner's names for what was merged or relabelled: by kind, such as "bus" or "line", the labels behind each.
    aliases: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    has_costs: bool = True
    timeline: Timeline | None = None
    # Lists that came with the grid, in the study's own terms and by label.
    contingencies: tuple[Contingency, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    phase_shifters: tuple[PhaseShifter, ...] = ()
    # By label: an idle unit's capacity as a farm, where that may differ from its maximum.
    idle_capacity: Mapping[str, float] = field(default_factory=dict)
    carriers: Mapping[str, str] = field(default_factory=dict)  # by a unit's label: the file's word for its kind
    has_availability: bool = False  # whether a unit's maximum is what the weather allows, and not its capacity
    # Units that are stores in a study with periods, and plain units in one without.
    period_stores: Stores = field(default_factory=Stores.empty)
    # The buses at which the windings of three-winding transformers meet. Losing one loses its transformer.
    star_points: tuple[int, ...] = ()
    # By outage, such as "line:L1", for those that take more than their own element.
    trips: Mapping[str, Trip] = field(default_factory=dict)
    # By name, the busbars whose loss is not simply that of the bus which they are merged into.
    busbars: Mapping[str, Trip] = field(default_factory=dict)
    # For faults at once, whose breakers can split a station that each alone would leave whole.
    breakers: Breakers | None = None
    # By label, the lines whose reactance varies with their phase shift: rising degrees, and the susceptance at each.
    taps: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # By label, the phase shifters that have a tap table: the file's positions, and the degrees at each.
    tap_tables: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # The text of a PSS/E RAW file, since the lists that go with it select by zone, owner and voltage.
    raw_text: str = ""

    @property
    def warnings(self) -> tuple[str, ...]:
        return messages(each for each in self.findings if each.code != Code.SECOND_OPINION)

    def at(self, period: int) -> "Case":
        """The case in one of its own periods."""
        assert self.timeline is not None
        network = self.network
        for (group, column), values in self.timeline.columns.items():
            changed: dict[str, Any] = {group: replace(getattr(network, group), **{column: values[period]})}
            network = replace(network, **changed)
        return replace(self, network=network, timeline=None)


@dataclass(frozen=True, eq=False)
class Period:
    """An assembled network, and when it holds. A study without periods has one, with no time."""

    network: Network
    time: Any = None  # numpy.datetime64, or a whole number
    hours: float = 1.0
    weight: float = 1.0
