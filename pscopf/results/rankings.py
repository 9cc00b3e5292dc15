"""The order in which plots and tables agree to show lines and periods."""

from collections.abc import Iterable

import numpy as np

from pscopf.grid.network import Floats, Ints
from pscopf.results.answer import Answer


def values(answer: Answer, name: str) -> np.ndarray:
    """A variable of one period. Empty where the answer has none: it is infeasible, a check, or of an older format."""
    found = answer.data.variables.get(name)
    return np.zeros(0) if found is None else found.values


def line_stress(answer: Answer) -> Floats:
    """Worst loading. Of lines at their limit the dearest are ahead; unrated ones are behind, by their flow."""
    price: dict[str, float] = {}
    for limit, shadow in zip(values(answer, "binding_limit"), values(answer, "shadow_price"), strict=True):
        price[limit] = price.get(limit, 0.0) + shadow
    dearness = np.array([price.get(f"line:{label}", 0.0) for label in answer.network.lines.label])
    loading = np.nan_to_num(values(answer, "loading"), nan=-1.0).round(4)
    return loading + 1e-6 * np.log1p(np.abs(dearness)) + 1e-12 * np.log1p(values(answer, "worst_flow"))


def worst_lines(answer: Answer) -> Ints:
    return np.argsort(-line_stress(answer), kind="stable")


def hardest(periods: Iterable[Answer]) -> Answer:
    """The period that is furthest from secure; of secure ones, that with the most lines at their ratings."""

    def strain(own: Answer) -> tuple[float, ...]:
        return (
            own.status != "optimal",
            sum(item.megawatts for item in own.diagnosis.unmet) if own.diagnosis else -1,
            values(own, "overload").sum() + values(own, "shedding").sum(),
            int((values(own, "loading") > 1 - 1e-4).sum()),
            values(own, "shadow_price").sum(),
            np.nan_to_num(values(own, "loading")).max(initial=0),
        )

    return max(periods, key=strain)
