"""Importing a library that only an optional extra installs."""

import importlib
import logging
from types import ModuleType

from pscopf.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """`purpose` starts the message, as in "grid.raw: reading a PSS/E file"."""
    package = module.partition(".")[0]
    # pypowsybl remarks on its own extras as it loads. Without a handler, Python would print that.
    logger, sink = logging.getLogger("powsybl"), logging.NullHandler()
    logger.addHandler(sink)
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs {package}. Run `pip install {package}`, or `pip install ".[{extra}]"` in pscopf\'s '
            "source folder."
        ) from None
    finally:
        logger.removeHandler(sink)
