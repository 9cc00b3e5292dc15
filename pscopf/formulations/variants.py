"""Each formulation's module by its name, and the samples that it needs."""

from types import ModuleType

from pscopf.formulations import calibrated, deterministic, discarding, full_scenario, names, registered, robust_vertex
from pscopf.grid.network import Farms
from pscopf.study.schema import Study
from pscopf.uncertainty.caps import cappable
from pscopf.uncertainty.certificates import samples_needed

_VARIANTS = {
    "opf": deterministic,
    "scopf": deterministic,
    "robust-vertex": robust_vertex,
    "full-scenario": full_scenario,
    "discarding": discarding,
    "calibrated": calibrated,
}
_DESIGN_SAMPLES = 2_500


def variant(study: Study) -> ModuleType:
    """It has `solve(job)`, and `wind_sets(job)` too if those take no solving to find."""
    return _VARIANTS.get(study.formulation_name, registered)


def holds_out(study: Study, farms: Farms, coupled: bool) -> bool:
    """Whether the answer is certified by a test on samples of its own."""
    name = study.formulation_name
    if name not in names.BUILT_IN:
        return bool(getattr(names.added.get(name), "ladder", False))
    return name == "calibrated" or (name == "full-scenario" and (coupled or bool(cappable(farms).any())))


def samples_wanted(study: Study, farms: Farms, coupled: bool) -> int:
    """To build the answer."""
    module, settings = variant(study), study.uncertainty
    if module is deterministic or settings is None:
        return 0
    if module is not full_scenario and holds_out(study, farms, coupled):
        return _DESIGN_SAMPLES
    if module is discarding:
        return samples_needed(discarding.bound(study, farms, coupled), settings.epsilon, settings.beta)
    bound = full_scenario.bound if module is full_scenario else robust_vertex.bound
    return samples_needed(bound(study, farms), settings.epsilon, settings.beta)
