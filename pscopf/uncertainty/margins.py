"""Margins that a function gives each row, in the place of an uncertainty set. What it returns is never trusted."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.grid.network import Floats, Ints
from pscopf.uncertainty.sets import Box, RowLabels, UncertaintySet

_PRODUCT = 4_000_000  # rows times samples in one call
_STILL = 1e-9  # a smaller slope is round-off
_SAME = 1e-7  # relative
_GRAIN = 1e-9  # MW, of a point's key
# Relative to a row's slopes: how far aside the gradient is taken, and its step.
_ASIDE, _STEP = 1e-5, 1e-7


class RowMargins(UncertaintySet):
    """Any function of a row's slopes and labels. One row's margin says nothing of another's, so none is skipped."""

    is_set = False

    def __init__(self, title: str, function: Callable[[xr.Dataset], Any], samples: xr.DataArray) -> None:
        """`title` names the function in messages."""
        self._title, self._function, self._farm = title, function, samples["farm"]
        self.farms, self._rows_at_once = len(self._farm), max(2, _PRODUCT // len(samples))
        self._is_tried_alone = False

    def row_margin(self, slopes: Floats, labels: Callable[[], RowLabels]) -> Floats:
        return self._margins(slopes, labels())

    def margin(self, slopes: Floats) -> Floats:
        self._refuse("does not stand for a set of errors, which this study needs. Declare it with sublinear=True")

    def worst(self, slopes: Floats) -> Ints:
        """The margin's gradient. Rows in an optimum often lie on a kink, so it is taken a little to one side."""
        size = np.linalg.norm(slopes, axis=-1, keepdims=True)
        unit = slopes / np.maximum(size, _STILL)
        aside = (unit + _ASIDE * np.random.default_rng(0).standard_normal(self.farms))[..., None, :]
        steps = _STEP * np.eye(self.farms)
        point = (self.margin(aside + steps) - self.margin(aside - steps)) / (2 * _STEP)
        # The row must get its whole margin from the point, or screening would find it broken for ever.
        margin = self.margin(unit)[..., None]
        point += unit * (margin - (unit * point).sum(axis=-1, keepdims=True))
        return np.rint(point * ((margin > 0) & (size > _STILL)) / _GRAIN).astype(np.intp)

    def points(self, keys: Ints) -> Floats:
        return keys.astype(float) * _GRAIN

    def _margins(self, slopes: Floats, labels: RowLabels) -> Floats:
        margins, moving = np.zeros(len(slopes)), np.flatnonzero(np.abs(slopes).max(axis=1) > _STILL)

        def called(at: Ints) -> Floats:
            return self._called(slopes[at], {name: values[at] for name, values in labels.items()})

        for start in range(0, len(moving), self._rows_at_once):
            at = moving[start : start + self._rows_at_once]
            margins[at] = called(at)
            if len(at) > 1 and not self._is_tried_alone:
                self._is_tried_alone, largest = True, at[[margins[at].argmax()]]
                if not np.allclose(called(largest), margins[largest], _SAME, _SAME):
                    self._refuse(
                        "gave one row two margins. Rows come in batches of any size, so a margin may depend neither "
                        "on the other rows nor on chance"
                    )
        return margins

    def _called(self, slopes: Floats, labels: RowLabels) -> Floats:
        coords = {"row": np.arange(len(slopes)), "farm": self._farm}
        rows = xr.Dataset({"slope": (("row", "farm"), slopes)}, coords | {key: ("row", labels[key]) for key in labels})
        try:
            margin = self._function(rows)
        except Exception as error:
            hint = " With sublinear=True, rows have only `slope`." * (self.is_set and "'Dataset'" in str(error))
            raise InputError(f"{self._title} raised {type(error).__name__}: {error}.{hint}") from error
        dims = getattr(margin, "dims", ("row",))
        if dims != ("row",) or np.shape(margin) != (len(slopes),) or np.asarray(margin).dtype.kind not in "fiu":
            got = dict(margin.sizes) if isinstance(margin, xr.DataArray) else np.shape(margin) or type(margin).__name__
            self._refuse(f"must return one number in MW for each `row`. For {len(slopes):,} rows it returned {got}")
        if isinstance(margin, xr.DataArray) and "row" in margin.indexes:
            margin = margin.reindex_like(rows["row"], copy=False)
        values = np.asarray(margin, dtype=float)
        for at in np.flatnonzero(~np.isfinite(values)):
            row = " ".join(f"{key}={each[at]}" for key, each in labels.items()) or f"slopes {slopes[at][:8].round(4)}"
            self._refuse(f"returned {values[at]} for the row with {row}. Every margin must be a finite number")
        return np.maximum(values, 0.0)  # the limits hold at the forecast too

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self._title} {problem}.")


class SublinearMargins(RowMargins):
    """A function of the slopes alone that is convex, and in proportion to them, is the margin of some convex set."""

    is_set = True

    def __init__(self, title: str, function: Callable[[xr.Dataset], Any], samples: xr.DataArray) -> None:
        super().__init__(title, function, samples)
        # A false claim would let the scan skip rows that bind. Pairs at all distances show small dents too.
        first, away = np.random.default_rng(0).standard_normal((2, 96, self.farms))
        second, scale = first + away * np.geomspace(1e-3, 3, 96)[:, None], np.geomspace(1e-3, 10, 96)
        one, other, summed, scaled = self.margin(np.stack([first, second, first + second, scale[:, None] * first]))
        leeway = _SAME * (1 + one.max())
        for is_broken, law in (
            (np.abs(scaled / scale - one) > leeway, "m(c·a) = c·m(a) for c > 0"),
            (summed > one + other + leeway, "m(a + b) ≤ m(a) + m(b)"),
        ):
            if is_broken.any():
                self._refuse(f"is declared sublinear, but breaks {law}. Leave sublinear=True out, to scan every row")

    def row_margin(self, slopes: Floats, labels: Callable[[], RowLabels]) -> Floats:
        return self.margin(slopes)

    def margin(self, slopes: Floats) -> Floats:
        return self._margins(slopes.reshape(-1, self.farms), {}).reshape(slopes.shape[:-1])

    @cached_property
    def box(self) -> Box:
        return super().box
