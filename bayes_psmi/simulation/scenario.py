"""What the runner needs of any scenario, and the checks that all scenarios share."""

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
import pandas as pd

from bayes_psmi.messages import InputError, mention, refusal

# A name becomes part of a folder's name and a cell of a spreadsheet.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}")


class AnyScenario(Protocol):
    """A way to make data, the truth behind them, and how to analyse them."""

    @property
    def name(self) -> str: ...

    @property
    def draws(self) -> int: ...

    @property
    def truth(self) -> Mapping[str, float]: ...

    @property
    def analysis(self) -> Mapping[str, Any]: ...

    def generate(self, rng: np.random.Generator, /) -> tuple[pd.DataFrame, pd.DataFrame]: ...


def check_name(name: object) -> None:
    """Refuse a name that could not be part of a folder's name on every system."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"A scenario cannot be named {name!r}. Use up to 60 unaccented letters, digits, '-' "
            "and '_', and start with a letter or a digit."
        )


def check_count(option: str, value: Any, least: int) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        given = mention(option, repr(value))
        raise refusal("{x} must be a whole number, {least:number} or more.", x=given, least=least)


def check_number(option: str, value: Any, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse anything but a number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        above = f" above {low:g}" if math.isfinite(low) else ""
        below = f" and below {high:g}" if math.isfinite(high) else ""
        raise InputError(f"{option}={value!r} must be a finite number{above}{below}.")
