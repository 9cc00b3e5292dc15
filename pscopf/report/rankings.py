"""The order in which plots and tables agree to show lines."""

import numpy as np

from pscopf.answer.answer import Answer
from pscopf.grid.network import Ints


def worst_lines(answer: Answer) -> Ints:
    """Lines by falling worst loading. Of those at their limit the dearest come first; unrated ones last."""
    data, lines = answer.data, answer.network.lines
    price: dict[str, float] = {}
    for limit, shadow in zip(data["binding_limit"].values, data["shadow_price"].values, strict=True):
        price[limit] = price.get(limit, 0.0) + shadow
    dearness = np.array([price.get(f"line:{label}", 0.0) for label in lines.label])
    loading = np.nan_to_num(data["loading"].values, nan=-1.0).round(4)
    return np.lexsort((-data["worst_flow"].values, -dearness, -loading))
