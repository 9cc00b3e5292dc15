"""The study: every setting that decides an answer. docs/study.md describes each key."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_serializer, model_validator

from pscopf.study.base import FROZEN, PATH_AS_TEXT, Name, NonNegative, Positive, Table, Words
from pscopf.study.generators import GeneratorRule, Schedule, Storage
from pscopf.study.operation import Contingency, Interface, PhaseShifter
from pscopf.study.periods import Periods
from pscopf.study.uncertainty import Uncertainty
from pscopf.study.wind import Wind

OUTAGE_KINDS = ("line", "generator", "load", "hvdc", "wind", "bus", "parallel", "contingency")
MOST_FARMS = 5_000


def _case(value: Any) -> Any:
    if (
        value is None
        or isinstance(value, int | float | list | tuple)
        or type(value) is dict
        or (isinstance(value, str) and not value)
    ):
        raise ValueError('must be a path, or a name such as "matpower:case30"')
    return value


class NetworkSettings(Table):
    # A path, a library name, or a PyPSA or pandapower object.
    case: Annotated[Any, PATH_AS_TEXT, AfterValidator(_case)]
    rating_scale: Positive = 1.0
    load_scale: NonNegative = 1.0
    region_load: dict[str, NonNegative] = Field(default_factory=dict)
    minimum_output_scale: Annotated[float, Field(ge=0, le=1)] = 1.0
    outage_rating: Literal["A", "B", "C"] = "A"
    angle_limits: bool = False
    snapshot: int | str | None = None
    wind_carriers: Words = ()

    @field_serializer("case", when_used="json")
    def _case_as_text(self, case: Any) -> str:
        return case if isinstance(case, str) else f"<{type(case).__module__.split('.')[0]} object>"


class Hvdc(Table):
    name: Name
    from_bus: int | str
    to_bus: int | str
    capacity: NonNegative

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if str(self.from_bus) == str(self.to_bus):
            raise ValueError("from_bus and to_bus must differ")
        return self


class Security(Table):
    outages: Words = ("line", "generator", "load", "hvdc")
    exclude: Words = ()
    islanding: Literal["shed", "skip"] = "shed"
    overload_penalty: Positive | None = None
    unmonitored: Words = ()
    monitored: Words | None = None
    emergency_rating: Annotated[float, Field(ge=1)] | None = None
    # The share of outages that the independent power flow checks; None lets the size of the study decide.
    verify: Annotated[float, Field(ge=0, le=1)] | None = None


class Control(Table):
    hvdc: Literal["corrective", "preventive"] = "corrective"
    participation: Literal["range", "equal", "case"] | dict[str, NonNegative] = "range"
    optimise_shares: bool = False
    hvdc_follows_wind: bool = False
    shedding_price: Positive | None = None
    curtailment_price: NonNegative | None = None


class FormulationSettings(Table):
    name: Name | None = None
    discard: Annotated[int, Field(ge=0)] = 10
    rule: Literal["greedy", "dual"] = "greedy"
    screening: bool = True


class SolverSettings(Table):
    name: Name = "highs"
    time_limit: Positive | None = None
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)


class Study(Table):
    """A whole, frozen study. Make one with `pscopf.load_study`."""

    network: NetworkSettings
    wind: Annotated[tuple[Wind, ...], FROZEN, Field(max_length=MOST_FARMS)] = ()
    hvdc: Annotated[tuple[Hvdc, ...], FROZEN] = ()
    storage: Annotated[tuple[Storage, ...], FROZEN] = ()
    generator: Annotated[tuple[GeneratorRule, ...], FROZEN] = ()
    phase_shifter: Annotated[tuple[PhaseShifter, ...], FROZEN] = ()
    contingency: Annotated[tuple[Contingency, ...], FROZEN] = ()
    interface: Annotated[tuple[Interface, ...], FROZEN] = ()
    schedule: Schedule | None = None
    periods: Periods | None = None
    security: Security = Field(default_factory=Security)
    control: Control = Field(default_factory=Control)
    uncertainty: Uncertainty | None = None
    formulation: FormulationSettings = Field(default_factory=FormulationSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)

    @property
    def formulation_name(self) -> str:
        return self.formulation.name or ("scopf" if self.uncertainty is None else "robust-vertex")
