"""The study: every setting that decides an answer. docs/keys.md is made from the descriptions here."""

from collections import Counter
from collections.abc import Callable
from datetime import date
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, field_serializer, model_validator

from pscopf.errors import suggestion
from pscopf.findings import Code
from pscopf.study.base import FROZEN, IS_FILE, FilePath, Labels, Name, NonNegative, Positive, Table, Words, toml_tables
from pscopf.study.uncertainty import InOrder, Moment, TableFormat, UncertainLoad, Uncertainty, Wind

LIBRARIES = ("matpower:", "pglib:")
OUTAGE_KINDS = ("line", "generator", "load", "hvdc", "wind", "bus", "parallel", "contingency")
MOST_FARMS = 5_000
MOST_CONTINGENCIES = 200_000
MOST_ENTRIES = 20_000  # of each other list
MOST_STEPS = 100
MOST_TAPS = 1_000


def is_pypower(value: Any) -> bool:
    """Whether this is a case in PYPOWER's form, though perhaps a faulty one. No study has such keys."""
    return isinstance(value, dict) and not {"baseMVA", "branch", "gencost"}.isdisjoint(value)


def _case(value: Any) -> Any:
    is_plain_data = isinstance(value, int | float | list | tuple | None) or (
        type(value) is dict and not is_pypower(value)
    )
    if is_plain_data or (isinstance(value, str) and not value):
        raise ValueError('must be a path, or a name such as "matpower:case30"')
    return value


def _time_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, date) else value


def _distinct_names(entries: tuple[Any, ...]) -> Any:
    for name, count in Counter(entry.name for entry in entries).items():
        if count > 1:
            raise ValueError(f"the name '{name}' is used twice. Give each its own")
    return entries


def _acceptable(words: tuple[str, ...]) -> Any:
    codes = {code.value: code for code in Code}
    for word in words:
        if word not in codes:
            hint = suggestion(word, codes) or " Give it as the verdict does, such as 'link-losses'"
            raise ValueError(f"'{word[:60]}' is not the code of a finding.{hint}")
        if codes[word].effect == "not secure":
            raise ValueError(f"'{word}' cannot be accepted, since it means that {codes[word].cause}")
    return words


_ENTRIES = Field(max_length=MOST_ENTRIES)
_DISTINCT = AfterValidator(_distinct_names)


class NetworkSettings(Table):
    """The grid, and changes to all of it."""

    case: Annotated[Any, IS_FILE, AfterValidator(_case)]
    """A grid file, a name such as "matpower:case30", or in Python a network object."""
    rating_scale: Positive = 1.0
    """A factor on every line rating."""
    load_scale: NonNegative = 1.0
    """A factor on every load, but not on shunts."""
    region_load: dict[str, NonNegative] = Field(default_factory=dict)
    """Total load in MW by region, applied before `load_scale`."""
    minimum_output_scale: Annotated[float, Field(ge=0, le=1)] = 1.0
    """A factor on every positive minimum output, for hours lighter than the case's commitment."""
    outage_rating: Literal["A", "B", "C"] = "A"
    """The rating that holds after an outage; a line without that one keeps A."""
    angle_limits: bool = False
    """Whether the case's angle limits bind in the intact grid; if not, breaking one is a warning."""
    snapshot: Annotated[int | str | None, BeforeValidator(_time_as_text)] = None
    """The one snapshot or scenario time to take from a case that has several, by time, label or position."""
    wind_carriers: Words = ()
    """Generators of these carriers become farms."""
    limit_set: Name | None = None
    """In CGMES or IIDM, a word such as "winter" that names the limit sets to hold; by default the file's choice."""
    breakers: bool = True
    """Whether an outage takes all that lies behind the same breakers, where the grid file has them."""
    second_opinion: Literal["sample", "all", "off"] = "sample"
    """For how many outages the grid's own tool, if it is installed, must find the same flows."""
    solved: bool = False
    """Whether the dispatch is a solved AC power flow, whose excess is losses; true for a bare case."""

    @field_serializer("case", when_used="json")
    def _case_as_text(self, case: Any) -> str:
        package = "pypower" if is_pypower(case) else type(case).__module__.split(".")[0]
        return case if isinstance(case, str) else f"<{package} object>"


class Hvdc(Table):
    """A lossless link, added to the case's own."""

    name: Name
    """Its label."""
    from_bus: int | str
    """Where its flow leaves the grid."""
    to_bus: int | str
    """Where its flow enters the grid."""
    capacity: NonNegative
    """The most MW in either direction."""

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if str(self.from_bus) == str(self.to_bus):
            raise ValueError("from_bus and to_bus must differ")
        return self


def _convex(steps: tuple[tuple[float, ...], ...]) -> Any:
    if not steps or any(len(step) != 2 or step[0] < 0 for step in steps):
        raise ValueError("must be steps of [MW, price], such as [[20, 35], [10, 60]], and no MW may be negative")
    for (_, first), (_, second) in pairwise(steps):
        if second < first:
            raise ValueError(f"prices must not fall from one step to the next, as from {first:g} to {second:g}")
    return steps


Steps = Annotated[tuple[tuple[float, ...], ...], FROZEN, Field(max_length=MOST_STEPS), AfterValidator(_convex)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class GeneratorRule(Table):
    """Settings for the units that it matches, never stores or farms. Later entries override earlier ones."""

    match: Labels = ()
    """Labels, names, or shell patterns on the units' names."""
    file: FilePath | None = None
    """A table of such entries, in place of every other key."""
    sheet: str | None = None
    """Which sheet of that workbook to read."""
    on: bool | None = None
    """Switches the units on or off, after the schedule's commitment."""
    minimum: float | Literal["schedule"] | None = None
    """The least output in MW, or "schedule"."""
    maximum: float | Literal["schedule"] | None = None
    """The most output in MW, or "schedule"."""
    participation: NonNegative | None = None
    """The AGC weight, in place of the one from `control.participation`."""
    corrective: NonNegative | None = None
    """The MW by which a unit may move after an outage."""
    ramp: NonNegative | None = None
    """The MW per hour by which a set-point may change between periods."""
    up_price: float | None = None
    """The price of each MWh above the schedule."""
    down_price: float | None = None
    """The price of each MWh below the schedule."""
    up_bids: Steps | None = None
    """Steps of [MW, price] above the schedule, cheapest first, beyond which a unit does not move."""
    down_bids: Steps | None = None
    """As `up_bids`, below the schedule."""
    most_up: NonNegative | None = None
    """The most MW above the schedule."""
    most_down: NonNegative | None = None
    """The most MW below the schedule."""
    reserve_up_price: NonNegative | None = None
    """The price, for each MW and hour, of the most that a unit rises above its set-point in any state."""
    reserve_down_price: NonNegative | None = None
    """The same below its set-point."""
    most_reserve_up: NonNegative | None = None
    """The most MW of upward reserve."""
    most_reserve_down: NonNegative | None = None
    """The most MW of downward reserve."""
    committable: bool | None = None
    """Whether being on is a decision, in each period. Such a unit has no AGC weight."""
    start_cost: NonNegative | None = None
    """The cost of each start; by default the case's own."""
    stop_cost: NonNegative | None = None
    """The cost of each stop; by default the case's own."""
    minimum_up: NonNegative | None = None
    """The hours for which a committable unit stays on once it has started."""
    minimum_down: NonNegative | None = None
    """The hours for which it stays off once it has stopped."""
    start_ramp: NonNegative | None = None
    """The most MW in the period in which it starts."""
    stop_ramp: NonNegative | None = None
    """The most MW in the period before it stops."""
    initial_hours: float | None = None
    """The hours on before the first period, or if negative off; by default long, as `on` or the schedule has it."""
    initial_output: float | None = None
    """The MW in the period before the first, from which a ramp limit binds."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.file is None and not self.match:
            raise ValueError('give `match`, such as ["*_CT_*", "17"], or a `file` of settings')
        if self.file is None and self.sheet is not None:
            raise ValueError("`sheet` needs a `file`")
        others = [key for key, value in self if key not in ("file", "sheet") and value not in (None, ())]
        if self.file is not None and others:
            raise ValueError(f"an entry with `file` takes no other key. Put `{others[0]}` in an entry of its own")
        if self.initial_hours == 0:
            raise ValueError("initial_hours is above 0 for a unit that is on, and below 0 for one that is off")
        for way in ("up", "down"):
            if getattr(self, f"{way}_price") is not None and getattr(self, f"{way}_bids"):
                raise ValueError(f"give either `{way}_price` or `{way}_bids`")
        if isinstance(self.minimum, float) and isinstance(self.maximum, float) and self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum:g} is above maximum {self.maximum:g}")
        return self


# A whole number counts periods that have no times.
When = Annotated[int | Moment, Field(union_mode="left_to_right")]


class Schedule(TableFormat):
    """The dispatch that the market left, and what it costs to move from it."""

    file: FilePath | None = None
    """MW by unit, store and farm, in one row or one a period; without it, the case's own dispatch."""
    plan: FilePath | None = None
    """A stored result, from whose dispatch moves are then measured; `file` may name one too."""
    replan_from: When | None = None
    """The first period to plan again. The result keeps the stored plan's earlier ones, and starts from their state."""
    commitment: Literal["case", "schedule"] = "case"
    """With "schedule", a unit is on exactly when its schedule is not 0."""
    up_price: float = 0.0
    """The price of each MWh above the schedule."""
    down_price: float = 0.0
    """The price of each MWh below the schedule, which may be negative."""
    generation_cost: bool = True
    """Whether the case's own costs count."""
    losses: bool | None = None
    """Whether each area's excess, up to a tenth of its demand, counts as AC losses; by default as `network.solved`."""
    most_moves: Annotated[int, Field(ge=0)] | None = None
    """How many units may differ from their schedule, in each period."""
    least_move: NonNegative = 0.0
    """The least MW by which a unit moves, unless it stops, or only returns to a limit that its schedule breaks."""
    move_price: NonNegative = 0.0
    """The price of each moved unit and hour."""

    @property
    def counts_moves(self) -> bool:
        return bool(self.most_moves is not None or self.least_move or self.move_price)

    @model_validator(mode="before")
    @classmethod
    def _takes_a_result_as_its_plan(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and str(keys.get("file")).lower().endswith(".nc"):
            return {"plan": keys["file"]} | keys | {"file": None}
        return keys

    @model_validator(mode="after")
    def _has_a_plan_to_keep(self) -> Self:
        if self.replan_from is not None and self.plan is None:
            raise ValueError("replan_from, which --from sets, needs a stored result. Give `plan`, or --replan PLAN.nc")
        return self

    @model_validator(mode="after")
    def _earns_nothing_by_standing_still(self) -> Self:
        if self.up_price + self.down_price < 0:
            raise ValueError("up_price and down_price must sum to at least 0, or units would earn by moving both ways")
        return self


class Storage(Table):
    """A store: a unit with no cost and no AGC weight, whose output is its discharge less its charge."""

    name: Name
    """Its label among the generators."""
    bus: int | str
    """Where it stands."""
    power: NonNegative
    """The most MW of charge, and of discharge."""
    energy: Positive
    """The most MWh that it holds."""
    initial: NonNegative | None = None
    """The MWh that it starts with; by default it ends where it began."""
    charge_efficiency: Efficiency = 1.0
    """The share of its charge that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what it draws from its level that reaches the grid."""

    @model_validator(mode="after")
    def _starts_within_its_size(self) -> Self:
        if self.initial is not None and self.initial > self.energy:
            raise ValueError(f"initial {self.initial:g} is above energy {self.energy:g}; both are in MWh")
        return self


Degrees = Annotated[float, Field(ge=-360, le=360)]


class Contingency(Table):
    """Elements that are lost together."""

    name: Name
    """Its label is "contingency:" and this."""
    elements: Annotated[Words, Field(min_length=1)]
    """What is lost, each as line:, generator:, load:, hvdc:, wind: or bus: and a label or name."""


class Interface(Table):
    """An upper limit on a sum of flows."""

    name: Name
    """Its label is "interface:" and this."""
    lines: Labels = ()
    """Lines counted from their from-bus, or from the first end named."""
    reversed: Labels = ()
    """Lines counted the other way."""
    limit: float
    """The sum's upper limit in the intact grid, in MW."""
    outage_limit: float | None = None
    """Its upper limit after an outage; without it there is none."""

    @model_validator(mode="after")
    def _has_lines(self) -> Self:
        if not self.lines and not self.reversed:
            raise ValueError("give `lines` or `reversed`, the lines whose flows are summed")
        return self


class PhaseShifter(Table):
    """A line whose shift is a decision, free of cost."""

    line: int | str
    """The line, whose own shift the set-point replaces."""
    minimum: Degrees
    """The least shift, in degrees."""
    maximum: Degrees
    """The greatest shift, in degrees."""
    corrective: NonNegative = 0.0
    """The degrees by which it may move after an outage, staying in range."""
    step: float | None = None
    """The degrees between taps, above 0 and counted from `minimum`; without it, any angle will do."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError(f"minimum {self.minimum:g} is above maximum {self.maximum:g}")
        if self.step is not None and self.step <= 0:
            raise ValueError(f"the step of line {self.line} must be greater than 0. Without one, any angle will do")
        if self.step and self.maximum - self.minimum > MOST_TAPS * self.step:
            raise ValueError(
                f"the step of line {self.line} makes more than {MOST_TAPS:,} taps. Give a larger one, or none"
            )
        return self


class Periods(TableFormat, InOrder):
    """Tables in MW with a row for each period, matched by time."""

    loads: FilePath | None = None
    """A column of total load for each region, spread over its buses as the case's load is."""
    bus_loads: FilePath | None = None
    """A column of load for each bus, which replaces what the case or its region gives it."""
    forecasts: FilePath | None = None
    """A column of forecasts for each farm."""
    available: FilePath | None = None
    """A column for each unit, which replaces its maximum; a lower one in `[[generator]]` still holds."""
    ratings: FilePath | None = None
    """A column for each line, which replaces its rating A; B and C keep their ratio to it."""
    start: When | None = None
    """The time of the first period; without it, the first row."""
    end: When | None = None
    """The time before which the periods end; without it, past the last row."""


class PlannedOutage(InOrder):
    """Elements that are out of service in every period that overlaps its time."""

    name: Name
    """What messages and overlays call it."""
    elements: Annotated[Words, Field(min_length=1)]
    """What is out, each as line:, generator: or hvdc: and a label or name."""
    start: When | None = None
    """When it begins; without it, before the study does."""
    end: When | None = None
    """When the elements are back; without it, after the study ends."""


class Security(Table):
    """Which outages the grid must survive, and which limits hold then."""

    outages: Words = ("line", "generator", "load", "hvdc")
    """Kinds of outage, and single outages such as "line:12"; contingencies come on top."""
    exclude: Words = ()
    """Kinds of outage, single outages and contingencies to leave out."""
    islanding: Literal["shed", "skip"] = "shed"
    """Whether an outage that splits the grid de-energises its smaller parts, or is skipped."""
    overload_penalty: Positive | None = None
    """The price of each MW by which a limit is widened; without it, limits are hard."""
    contingency_file: FilePath | None = None
    """More contingencies, from a CSV or xlsx table or a PSS/E .con file."""
    contingency_sheet: str | None = None
    """Which sheet of that workbook to read."""
    monitored: Labels | None = None
    """The only lines whose ratings count; without it, all do."""
    monitored_file: FilePath | None = None
    """More such lines, from a CSV or xlsx table or a PSS/E .mon file."""
    monitored_sheet: str | None = None
    """Which sheet of that workbook to read."""
    unmonitored: Labels = ()
    """Lines whose ratings are ignored, though they carry flow and can trip."""
    subsystem_file: FilePath | None = None
    """The PSS/E .sub file that a .con or .mon file refers to."""
    emergency_rating: Annotated[float, Field(ge=1)] | None = None
    """The factor on outage ratings before corrections act; without it, that state is not checked."""
    ac: bool = False
    """Whether the plan must hold in AC power flows too, with their losses as demand."""
    verify: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of outages that the independent power flow verifies; by default all, unless margins are of no set."""
    load_loss_limit: NonNegative | None = None
    """The most MW that islanding may de-energise; by default a twentieth of the demand, or the largest load."""
    accept: Annotated[Words, AfterValidator(_acceptable)] = ()
    """Codes of findings that you know to be harmless. They no longer make the verdict unproven, and it lists them."""


class Control(Table):
    """What may act besides the dispatch."""

    hvdc: Literal["corrective", "preventive"] = "corrective"
    """Whether links may move after an outage."""
    participation: Literal["range", "equal", "case"] | dict[str, NonNegative] = "range"
    """AGC weights: Pmax − Pmin, equal, the case's own, or a table by generator in which the rest get 0."""
    optimise_shares: bool = False
    """Whether the generators' shares of forecast errors are decisions."""
    hvdc_follows_wind: bool = False
    """Whether links follow forecast errors, by gains that are decisions."""
    shedding_price: Positive | None = None
    """The price of each MWh of load shed beforehand; without it, none is."""
    curtailment_price: NonNegative | None = None
    """The price of each MWh of wind spilled; without it, no farm is capped."""
    commitment: bool = False
    """Whether the units that the grid file marks as committable are so."""
    whole_taps: bool = False
    """Whether phase shifters stand on the taps of the grid file's tables."""


class FormulationSettings(Table):
    """How forecast errors are covered."""

    name: Name | None = None
    """The formulation; without it, "robust-vertex" if there is an `[uncertainty]` table, and else "scopf"."""
    discard: Annotated[int, Field(ge=0, le=100_000)] = 10
    """How many samples `discarding` may leave out."""
    rule: Literal["greedy", "dual"] = "greedy"
    """How `discarding` chooses them."""
    screening: bool = True
    """Whether rows are added only as they prove needed. It changes no answer but `calibrated`'s choice of rung."""
    options: dict[str, Annotated[bool | int | float | str | tuple[float, ...], FROZEN]] = Field(
        default_factory=dict, max_length=MOST_STEPS
    )
    """Keyword arguments for the formulation's function, such as `wasserstein`'s `radius` in MW."""


class SolverSettings(Table):
    """The back-end."""

    name: Name = "highs"
    """Which back-end solves the model."""
    time_limit: Positive | None = None
    """Seconds for the whole solve; past them there is no dispatch, or with integers the best secure one so far."""
    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-4
    """With integers, stop once the answer is proved within this share of the cheapest objective."""
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    """Options passed to the solver under its own names."""


class Study(Table):
    """A whole, frozen study, with the tables of a study file as attributes. Make one with `pscopf.load_study`."""

    network: NetworkSettings
    """The grid."""
    wind: Annotated[tuple[Wind, ...], FROZEN, Field(max_length=MOST_FARMS)] = ()
    """Wind farms."""
    solar: Annotated[tuple[Wind, ...], FROZEN, Field(max_length=MOST_FARMS)] = ()
    """Solar plants, with the keys of `[[wind]]`."""
    uncertain_load: Annotated[tuple[UncertainLoad, ...], FROZEN, Field(max_length=MOST_FARMS)] = ()
    """Loads with a forecast error."""
    hvdc: Annotated[tuple[Hvdc, ...], FROZEN, _ENTRIES] = ()
    """HVDC links."""
    storage: Annotated[tuple[Storage, ...], FROZEN, _ENTRIES, _DISTINCT] = ()
    """Stores."""
    generator: Annotated[tuple[GeneratorRule, ...], FROZEN, _ENTRIES] = ()
    """Settings for groups of units."""
    phase_shifter: Annotated[tuple[PhaseShifter, ...], FROZEN, _ENTRIES] = ()
    """Lines whose shift is a decision."""
    contingency: Annotated[tuple[Contingency, ...], FROZEN, Field(max_length=MOST_CONTINGENCIES), _DISTINCT] = ()
    """Elements that are lost together."""
    interface: Annotated[tuple[Interface, ...], FROZEN, _ENTRIES, _DISTINCT] = ()
    """Limits on sums of flows."""
    planned_outage: Annotated[tuple[PlannedOutage, ...], FROZEN, _ENTRIES, _DISTINCT] = ()
    """Elements that are out of service for a time."""
    schedule: Schedule | None = None
    """The dispatch to start from."""
    periods: Periods | None = None
    """Tables of what changes from period to period."""
    security: Security = Field(default_factory=Security)
    """Outages and limits."""
    control: Control = Field(default_factory=Control)
    """AGC, links, shedding and curtailment."""
    uncertainty: Uncertainty | None = None
    """Where forecast errors come from, and the risk allowed."""
    formulation: FormulationSettings = Field(default_factory=FormulationSettings)
    """How forecast errors are covered."""
    solver: SolverSettings = Field(default_factory=SolverSettings)
    """The back-end."""

    @model_validator(mode="after")
    def _has_forecasts(self) -> Self:
        for table, farm in self.plants:
            if farm.forecast is None and not (farm.is_fleet or (self.periods and self.periods.forecasts)):
                raise ValueError(f"{table}.{farm.name}.forecast: is required, unless periods.forecasts gives it")
        return self

    @property
    def plants(self) -> list[tuple[str, Wind]]:
        """Each with its table."""
        return [(table, entry) for table in ("wind", "solar") for entry in getattr(self, table)]

    @property
    def series(self) -> tuple[Wind | UncertainLoad, ...]:
        return (*self.wind, *self.solar, *self.uncertain_load)

    def __repr__(self) -> str:
        """What differs from the defaults, laid out like a study file."""
        return toml_tables(self.model_dump(mode="json", exclude_defaults=True))

    __str__ = __repr__

    @property
    def counts_losses(self) -> bool | None:
        """`schedule.losses`, or what stands in for it. None when the study does not say."""
        losses = self.schedule.losses if self.schedule else None
        return True if losses is None and self.network.solved else losses

    @property
    def guarantees_horizon(self) -> bool:
        return self.uncertainty is not None and self.uncertainty.guarantee == "horizon"

    @property
    def formulation_name(self) -> str:
        return self.formulation.name or ("scopf" if self.uncertainty is None else "robust-vertex")


@cache
def study_tables() -> dict[str, type[BaseModel]]:
    """The class of each table, or of each list's entries."""
    return {
        name: kind
        for name, field in Study.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, BaseModel)
    }


@cache
def file_keys(table: str) -> tuple[str, ...]:
    fields = study_tables()[table].model_fields if table in study_tables() else {}
    return tuple(key for key, field in fields.items() if any(map(_marks_file, (field.annotation, *field.metadata))))


def input_paths(study: Study) -> list[str]:
    """The files that a study names: every key that is a `FilePath`, and the case unless it is a library's."""
    paths: list[str] = []

    def note(path: str) -> str:
        paths.append(path)
        return path

    with_files(study, note)
    return [path for path in paths if not path.startswith(LIBRARIES)]


def with_files(study: Study, change: Callable[[str], str]) -> Study:
    """The study with each file, and any library's case, replaced by what `change` makes of it."""

    def changed(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, tuple):
            return tuple(changed(item, keys) for item in value)
        if isinstance(value, BaseModel):
            file_fields = [key for key in keys if isinstance(getattr(value, key), str | tuple)]
            return value.model_copy(update={key: changed(getattr(value, key), ()) for key in file_fields})
        return change(value) if isinstance(value, str) and value else value

    tables = [table for table in study_tables() if file_keys(table) and getattr(study, table)]
    return study.model_copy(update={table: changed(getattr(study, table), file_keys(table)) for table in tables})


def _marks_file(annotation: Any) -> bool:
    return annotation is IS_FILE or any(map(_marks_file, get_args(annotation)))
