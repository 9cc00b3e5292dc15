import gc
import os

# Before NumPy loads. Idle BLAS threads spin, which takes the cores from the other test processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("COLUMNS", None)  # text wraps to the terminal, and the tests quote it as it is in a pipe

import linopy
from hypothesis import HealthCheck, settings

gc.set_threshold(200_000, 20, 20)  # as the command does: the collector would keep revisiting the libraries' objects

# Mismatched labels and NaN terms are errors under v1, where the default pairs or drops them in silence.
linopy.options["semantics"] = "v1"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
