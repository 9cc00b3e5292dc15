"""Each formulation as a choice of wind set, with the bound that certifies it."""

import numpy as np
import xarray as xr

from pscopf.errors import InputError
from pscopf.formulations import names
from pscopf.formulations.discarding import discard_by_duals, discard_greedily
from pscopf.formulations.full_scenario import solve_full_scenario
from pscopf.formulations.outcome import Outcome
from pscopf.formulations.screening import Screening
from pscopf.grid.network import Farms, Floats
from pscopf.study.schema import Study
from pscopf.uncertainty.certificates import BoxBound, Certificate, SupportBound, epsilon_earned, samples_needed
from pscopf.uncertainty.sets import Box, Cloud, WindSet


def run_variant(study: Study, screening: Screening, errors: Floats) -> Outcome:
    name, settings = study.formulation_name, study.formulation
    if name == "full-scenario":
        return solve_full_scenario(screening, errors)
    if name == "discarding":
        rule = discard_greedily if settings.rule == "greedy" else discard_by_duals
        return rule(screening, errors, settings.discard)
    wind = wind_set(name, screening.problem.network.farms, errors)
    return Outcome(screening.optimum(wind), wind)


def wind_set(name: str, farms: Farms, errors: Floats) -> WindSet:
    """The set of any formulation but `discarding`, whose box takes solving to find."""
    if name in names.DETERMINISTIC:
        return Box.forecast(len(farms))
    if name == "robust-vertex":
        return Box.around(errors)
    return Cloud(errors) if name == "full-scenario" else _users_set(name, farms, errors)


def _users_set(name: str, farms: Farms, errors: Floats) -> WindSet:
    def ordered(values: object, dims: int) -> Floats:
        if isinstance(values, xr.DataArray):
            values = values.sel(farm=farms.label).transpose(..., "farm")
        array = np.array(values, dtype=float)
        if array.ndim != dims or array.shape[-1] != len(farms) or not np.isfinite(array).all():
            raise ValueError(f"got values of shape {array.shape}, or some that are not finite")
        return array

    chosen = names.added.get(name)(xr.DataArray(errors.copy(), {"farm": farms.label}, ("sample", "farm")))
    try:
        if not isinstance(chosen, tuple):
            return Cloud(ordered(chosen, 2))
        lower, upper = (ordered(corner, 1) for corner in chosen)
        if (lower > upper).any():
            raise ValueError("lower is above upper")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The formulation '{name}' must return errors by (sample, farm), or (lower, upper) by farm: {error}."
        ) from error
    return Box(lower, upper)


def samples_wanted(study: Study, farms: int) -> int:
    if study.formulation_name in names.DETERMINISTIC or study.uncertainty is None:
        return 0
    # Before solving, full-scenario can only guess its support: four samples for each face of a box.
    return samples_needed(_bound(study, farms, 8 * farms), study.uncertainty.epsilon, study.uncertainty.beta)


def certify(study: Study, farms: int, samples: int, outcome: Outcome) -> Certificate | None:
    """The guarantee that the samples earn. A user's own formulation has none."""
    name, settings = study.formulation_name, study.uncertainty
    if settings is None or name in names.DETERMINISTIC or name not in names.BUILT_IN or outcome.secured is None:
        return None
    support = None if outcome.support is None else len(outcome.support)
    earned = epsilon_earned(_bound(study, farms, support or 0), samples, settings.beta)
    if support is not None:
        return Certificate(earned, settings.beta, samples, 0, "a-posteriori", support)
    as_asked = settings.samples is None and samples == samples_wanted(study, farms)
    discarded = study.formulation.discard if name == "discarding" else 0
    return Certificate(settings.epsilon if as_asked else earned, settings.beta, samples, discarded, settings.bound)


def _bound(study: Study, farms: int, support: int) -> BoxBound | SupportBound:
    assert study.uncertainty is not None
    if study.formulation_name == "full-scenario":
        return SupportBound(support)
    if study.formulation_name == "discarding":
        return BoxBound(2 * farms, study.uncertainty.bound, study.formulation.rule, study.formulation.discard)
    return BoxBound(2 * farms, study.uncertainty.bound)
