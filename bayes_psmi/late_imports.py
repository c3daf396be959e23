"""Large libraries are imported on first use, and as quickly as can be."""

import gc
import sys
from importlib import import_module
from typing import Any


def late_import(name: str) -> Any:
    """Python's cycle collector is paused meanwhile.

    An import makes little garbage, yet the collector's passes over all that it has made so far
    would take a tenth of its time.
    """
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.enable()
