"""An answer with the ways to show and keep it. The heavy libraries load only when asked for."""

from __future__ import annotations

import logging
import os
from contextlib import suppress
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pscopf import __version__
from pscopf.results.answer import Answer
from pscopf.results.own import with_variables
from pscopf.study.schema import input_paths

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_PACKAGES = ("numpy", "scipy", "xarray", "linopy", "highspy", "clarabel", "pyomo", "numba")


class Result(Answer):
    """What `pscopf.solve` returns: `status`, `cost`, `certificate`, `diagnosis`, and every variable in `data`."""

    periods: tuple[Result, ...]

    @classmethod
    def _of(cls, answer: Answer, versions: dict[str, str] | None = None) -> Result:
        attributes = {field.name: getattr(answer, field.name) for field in fields(answer)}
        attributes["periods"] = tuple(cls._of(period, versions) for period in answer.periods)
        attributes["data"] = with_variables(answer.data, answer.variables, answer.time)
        result = cls(**attributes)
        if versions:
            vars(result)["versions"] = versions
        return result

    @cached_property
    def versions(self) -> dict[str, str]:
        """The versions of pscopf and its numerical packages that found this result."""
        from importlib import metadata

        versions = {"pscopf": __version__}
        for package in _PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions[package] = metadata.version(package)
        return versions

    def states(
        self,
        errors: Any = None,
        *,
        outages: Any = None,
        lines: Any = None,
        generators: Any = None,
        buses: Any = None,
        immediate: bool = False,
    ) -> xr.Dataset:
        """`flow`, `output`, `transfer`, `wind` and `demand` by component and outage, from the independent power flow.

        `errors` is one wind error in MW for each farm, or samples as `validate` takes them. The selections are labels.
        With `immediate`, AGC has acted and no correction has. Raises InputError for what would not fit in memory.
        """
        from pscopf.results.states import states_of

        chosen = {"outage": outages, "line": lines, "generator": generators, "bus": buses}
        return states_of(self, errors, chosen, immediate)

    def to_dict(self) -> dict[str, Any]:
        """What `pscopf solve --json` prints."""
        from pscopf.results.json_data import answer_data

        return answer_data(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as a netCDF file, which `pscopf.load_result` and plain xarray open."""
        from pscopf.results.storage.netcdf import write_answer

        self._require_file(path)
        write_answer(self, self.versions, path)

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write the result's tables into a folder, which is made if need be."""
        from pscopf.results.csv_folder import write_tables

        write_tables(self, folder)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that needs no other file."""
        from pscopf.files import write_text
        from pscopf.results.page import report_page

        self._require_file(path)
        write_text(path, report_page(self, self.versions))

    def to_grid(self, path: str | os.PathLike[str] | None = None, *, grid: Any = None, period: Any = None) -> Any:
        """A copy of the study's grid with this answer in it, also written to `path` if that is given.

        `grid` stands in for the study's case, which a stored result only names. `period` is a position or a time.
        """
        from pscopf.results.grid_copy import write_grid

        if path is not None:
            self._require_file(path, *([grid] if isinstance(grid, str | os.PathLike) else []))
        copy, warnings = write_grid(self, path, grid, period)
        for warning in warnings:
            logging.getLogger("pscopf").warning(warning)
        return copy

    def plot(self, kind: str) -> Figure:
        """One of the report's plots: "dispatch", "network", "prices", "wind", "cost" and others."""
        from pscopf.results.plots.kinds import plot

        return plot(self, kind)

    def _require_file(self, path: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> None:
        from pscopf.results.destinations import require_files

        require_files([path], [*input_paths(self.study), *inputs])

    def __repr__(self) -> str:
        from pscopf.results.summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from pscopf.results.page import notebook_view

        return notebook_view(self)


def load_result(path: str | os.PathLike[str]) -> Result:
    """A result that `Result.save` or `pscopf solve --out` wrote. It needs none of the study's input files."""
    from pscopf.results.storage.netcdf import read_answer

    return Result._of(*read_answer(path))
