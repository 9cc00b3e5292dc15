"""Property testing with Hypothesis: synthetic grids and studies, and the laws that every result must obey."""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ModuleNotFoundError(
        "pscopf.testing needs Hypothesis. Install the extra `testing`, or `pip install hypothesis`."
    )

from pscopf.testing.laws import assert_lawful
from pscopf.testing.strategies import grids, studies

__all__ = ["assert_lawful", "grids", "studies"]
