"""Large libraries are imported on first use, and as quickly as can be."""

import gc
import sys
from importlib import import_module
from typing import Any


def late_import(name: str) -> Any:
    """Python's cycle collector is paused meanwhile.

    An import makes little garbage, yet the collector's passes over all that it has made so far
    would take a tenth of its time. What it made then goes straight to the oldest generation,
    where two more passes would have put it, unless the program keeps frozen objects of its own.
    """
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()
        gc.enable()
