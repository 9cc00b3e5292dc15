"""From `network.case` to the reader that understands it."""

from pathlib import Path

import numpy as np

from pscopf.grid.network import Case
from pscopf.readers.libraries import LIBRARIES, find_library_case
from pscopf.readers.matpower.files import read_m, read_mat
from pscopf.study.schema import NetworkSettings


def read_case(settings: NetworkSettings) -> Case:
    """The grid as its source describes it, before the study scales it or adds to it."""
    with np.errstate(all="ignore"):
        library, colon, name = settings.case.partition(":")
        if colon and library in LIBRARIES:
            return read_m(find_library_case(library, name), settings.case)
        path = Path(settings.case)
        return (read_mat if path.suffix.lower() == ".mat" else read_m)(path, settings.case)
