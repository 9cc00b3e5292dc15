"""The back-ends that tests run on."""

import shutil

import pytest

from pscopf.solvers import registry

needs_cbc = pytest.mark.skipif(not shutil.which("cbc"), reason="needs CBC")
needs_glpk = pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")
BACKENDS = [
    *registry.BUILT_IN,
    "linopy:highs",
    pytest.param("pyomo:cbc", marks=needs_cbc),
    pytest.param("pyomo:glpk", marks=needs_glpk),
    pytest.param("linopy:cbc", marks=needs_cbc),
    pytest.param("linopy:glpk", marks=needs_glpk),
]
SLOW_BUT_HIGHS = [
    "highs",
    *(
        pytest.param(*getattr(backend, "values", [backend]), marks=[pytest.mark.slow, *getattr(backend, "marks", ())])
        for backend in BACKENDS[1:]
    ),
]
