"""The catalogue against what released versions wrote."""

from pathlib import Path

import pytest

import pscopf
from pscopf.results.catalogue import QUANTITIES

STORED = sorted((Path(__file__).parents[1] / "data" / "results").glob("*.nc"))
RELEASED_KEYS = """status secure security verdict findings formulation solver objective cost cost_parts proved guarantee
    dispatch hvdc corrective overloads policy binding prices reserves loading shift wind caps shedding redispatch
    wind_redispatch corrective_generation corrective_shift spill moves dark_load interfaces storage box certificate path
    ladder outages diagnosis warnings size seconds periods""".split()  # noqa: SIM905


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_result_has_every_released_key_and_only_quantities_of_the_catalogue(path):
    result = pscopf.load_result(path)
    assert set(RELEASED_KEYS) <= set(result.to_dict())
    for period in result.each_period:
        dims = {name: " ".join(variable.dims) for name, variable in period.data.data_vars.items()}
        assert dims == {name: QUANTITIES[name].dims for name in dims}
