"""HVDC links: their set-points F, and their corrections K (6)."""

from pscopf.grid.elements import Elements
from pscopf.model.controls.control import Control
from pscopf.study.schema import Study


def control(elements: Elements, study: Study) -> Control:
    links = elements.network.links
    return Control(
        "setpoint",
        dim="hvdc",
        kind="hvdc",
        label=links.label,
        element=elements.positions("hvdc"),
        lower=links.minimum,
        upper=links.maximum,
        reach=links.maximum - links.minimum if study.control.hvdc == "corrective" else 0.0,
    )
