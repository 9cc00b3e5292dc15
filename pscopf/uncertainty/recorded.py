"""The `errors` source."""

import numpy as np

from pscopf.grid.network import Farms
from pscopf.study.uncertainty import Uncertainty
from pscopf.uncertainty.pool import Pool
from pscopf.uncertainty.tables import Tables
from pscopf.uncertainty.user import as_errors


def errors(settings: Uncertainty, farms: Farms, tables: Tables, count: int) -> tuple[Pool, list[str]]:
    record, warnings = as_errors(tables.read(str(settings.file)), farms)
    return Pool(str(settings.file), record, np.arange(0, len(record), settings.thin)), warnings
