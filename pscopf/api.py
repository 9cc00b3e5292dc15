"""The public functions. Each takes whatever `load_study` takes as its study."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from pscopf.errors import InputError
from pscopf.progress import Listener
from pscopf.results.result import Result
from pscopf.study.loading import Source, load_study
from pscopf.study.schema import Study
from pscopf.workflows.setup import Inputs, declare_study
from pscopf.workflows.solving import solve_study
from pscopf.workflows.workers.running import Execution

if TYPE_CHECKING:
    import linopy
    import xarray as xr

    from pscopf.model.problem import ExtraConstraints
    from pscopf.results.check import Check
    from pscopf.uncertainty.sources import UserSamples
    from pscopf.verification.ac.check import Outages
    from pscopf.verification.validation import Validation

_log = logging.getLogger("pscopf")


def solve(
    study: Study | Source,
    *,
    samples: UserSamples | None = None,
    constraints: ExtraConstraints | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: str | os.PathLike[str] | None = None,
    progress: Listener | None = None,
) -> Result:
    """The cheapest secure dispatch, or an infeasible result with its diagnosis.

    `samples` replaces the study's wind source: errors in MW by (sample, farm), or `sampler(count, rng)`. A
    DataArray with a `member` or `quantile` dimension is a forecast in MW, by period and series.
    `constraints(model)` may add rows and variables, integer ones too, to each linopy model that is built. An expression
    that it returns joins the objective.

    Periods that no ramp, store or constraint ties together are solved by `workers` local processes (by default one
    for each core past 24 periods; 0 for this process), or by the Dask cluster at `scheduler`. The folder `resume`
    keeps them as they finish, and the same call goes on from there. `progress` is called with a line of text.

    Raises InputError for a bad study, and SolverError when the solver fails or runs out of time.
    """
    execution = Execution(resume, workers, scheduler, progress)
    result = Result._of(solve_study(_study(study), _inputs(samples, constraints), execution))
    _warn(result.warnings)
    return result


def check(
    study: Study | Source | Result,
    *,
    samples: int | UserSamples = 10_000,
    ac: Outages | bool = False,
    grid: Any = None,
    ac_rating_scale: float | None = None,
) -> Check:
    """Whether the study's schedule, or a result's dispatch, is N-1 secure. Nothing is optimised.

    With forecast errors it also gives the probability of a violation. `samples` is how many to take from the study's
    source, 0 for none; or, for a study, errors of your own as in `solve`.

    `ac` adds an AC power flow of the intact grid and of outages: True or "worst" for those that bind and the most
    loaded, a number for that many of the most loaded, or "all". `grid` is the grid, which a stored result only names.
    With `security.ac`, all outages are the default.
    `ac_rating_scale` replaces `network.rating_scale` in the AC check: 1 holds lines to the grid's own ratings.
    """
    from pscopf.verification.ac.check import require_ac
    from pscopf.workflows.checking import ac_outages, check_answer, check_study, with_ac

    count, errors = (int(samples), None) if isinstance(samples, Integral) else (10_000, samples)
    if isinstance(study, Result) and errors is not None:
        raise InputError("To test a result on samples of your own, use pscopf.validate(result, samples).")
    result, settings = (study, study.study) if isinstance(study, Result) else (None, _study(study))
    outages = ac_outages(settings, result, "worst" if ac is True else None if ac is False else ac)
    require_ac(settings, grid, outages, ac_rating_scale)
    checked = check_answer(result, count) if result else check_study(settings, _inputs(errors, None), count)
    if outages is not None:
        checked = with_ac(checked, result, grid, outages, ac_rating_scale)
    _warn(checked.warnings)
    return checked


def build_model(
    study: Study | Source, *, samples: UserSamples | None = None, constraints: ExtraConstraints | None = None
) -> linopy.Model:
    """The full linopy model, with a row for each limit and outage. Its optimum is the study's objective.

    Its `expressions` are `flow`, `output` and `transfer` by (component, outage), and the links' `correction`.
    Raises InputError, with the size, when it would not fit in memory.
    """
    return declare_study(_study(study), _inputs(samples, constraints))


def to_result(model: linopy.Model) -> Result:
    """The result of a model from `build_model` that you have solved, and may have changed.

    Its answer is checked against the study's limits and costs, whatever rows and objective the model was given.
    """
    from pscopf.workflows.adopting import adopt

    result = Result._of(adopt(model))
    _warn(result.warnings)
    return result


def to_pyomo(model: linopy.Model) -> Any:
    """A Pyomo ConcreteModel with the same variables, constraints and labels as a model from `build_model`."""
    from pscopf.solvers.pyomo import Translation
    from pscopf.solvers.translation import from_linopy

    return Translation(from_linopy(model)).model


def validate(
    result: Result,
    samples: int | UserSamples = 10_000,
    *,
    seed: int | None = None,
    actuals: str | os.PathLike[str] | None = None,
) -> Validation:
    """How often the result breaks a limit on fresh wind, by the independent power flow.

    `samples` is how many to take from the study's source, or errors of your own as in `solve`. What it returns has
    `probability`, its 95% `interval`, and DataFrames of the `limits` and `outages` that break.

    `actuals` names a table of the farms' output by time. Each period is then tested on the wind that came in it.
    """
    from pscopf.workflows.validating import validate_on_actuals, validate_on_samples

    if not isinstance(result, Result):
        raise InputError("validate takes a result. Solve first: pscopf.validate(pscopf.solve(study)).")
    if isinstance(samples, float) or not (seed is None or isinstance(seed, Integral)):
        raise InputError("The number of samples and the seed must be whole numbers, such as 10_000.")
    if actuals is not None:
        validation = validate_on_actuals(result, os.fspath(actuals))
    else:
        validation = validate_on_samples(result, samples, seed)
    _warn(validation.warnings)
    return validation


def compare(
    study: Study | Source,
    formulations: Iterable[str] = (),
    solvers: Iterable[str] = (),
    overlays: Iterable[Source] = (),
    *,
    samples: UserSamples | None = None,
    validation_samples: int = 10_000,
    plot: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Every combination of overlay, formulation and solver, on shared samples, along the dimension `run`.

    Each run is validated on the same `validation_samples` fresh ones; 0 skips that. A run that fails is a row with
    its `message`. `plot` names a .png, .svg or .pdf file, in which to draw cost against that measured risk.
    """
    from pscopf.experiments.comparison import combinations, compare_studies, plot_comparison, require_plot

    require_plot(plot, study := _study(study), validation_samples)
    crossed = combinations(*map(_several, (formulations, solvers, overlays)))
    plot_comparison(runs := compare_studies(study, crossed, samples, validation_samples), study, plot)
    return runs


def _study(study: Study | Source) -> Study:
    return study if isinstance(study, Study) else load_study(study)


def _inputs(samples: UserSamples | None, constraints: ExtraConstraints | None) -> Inputs:
    if isinstance(samples, Real):
        raise InputError("samples= takes errors or a sampler. For a number of samples, set uncertainty.samples.")
    if constraints is not None and not callable(constraints):
        raise InputError("constraints= takes one function, which is called with the linopy model.")
    return Inputs(samples, constraints)


def _several(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | os.PathLike | Mapping) else list(items)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _log.warning(warning)
