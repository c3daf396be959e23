"""A scenario made from the user's own generator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_psmi.effects.measures import MEASURES, measure_name, measure_of
from bayes_psmi.messages import InputError, check_choice, listing
from bayes_psmi.simulation.scenario import check_count, check_name, check_number

_ROLES = ("treatment", "outcome", "confounders")


@dataclass(frozen=True)
class CustomScenario:
    """A simulation design of your own, for ``run``.

    Parameters
    ----------
    name
        A name for the scenario, of up to 60 unaccented letters, digits, ``-`` and ``_``.
    generate
        A function that takes a NumPy ``Generator``, its only source of randomness, and returns two
        DataFrames with the same rows: the cohort before and after its values go missing.
    truth
        The true value of each measure to be judged, such as ``{"RR": 2.0}``. Ratios are given as
        such, and not as logarithms. With ``Arms``, a ``Dose`` or ``TimeVarying``, name the contrast
        too, as in ``{"RR: B vs A": 2.0}``.
    analysis
        The keyword arguments for ``analyze``, with at least ``treatment``, ``outcome`` and
        ``confounders``.
    draws
        The number of imputations.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_psmi as bp
    >>> def generate(rng):
    ...     x = rng.normal(size=300)
    ...     z = (x + rng.logistic(size=300) > 0).astype(int)
    ...     full = pd.DataFrame({"x": x, "z": z, "y": x + z + rng.normal(size=300)})
    ...     return full, full.assign(x=full["x"].mask(rng.random(300) < 0.2))
    >>> roles = {"treatment": "z", "outcome": "y", "confounders": ["x"]}
    >>> scenario = bp.simulation.CustomScenario(
    ...     "mine", generate=generate, truth={"MD": 1.0}, analysis=roles
    ... )
    >>> results = bp.simulation.run(scenario, replicates=1, cores=1, progressbar=False)
    >>> results["scenario"].values.tolist()
    ['mine']
    """

    name: str
    _: KW_ONLY
    generate: Callable[[np.random.Generator], tuple[pd.DataFrame, pd.DataFrame]]
    truth: Mapping[str, float]
    analysis: Mapping[str, Any]
    draws: int = 10

    def __post_init__(self) -> None:
        check_name(self.name)
        check_count("draws", self.draws, least=2)
        if not callable(self.generate):
            raise InputError("generate must be a function that takes a NumPy Generator.")
        if not isinstance(self.truth, Mapping) or not self.truth:
            raise InputError("truth must give each measure's true value, as in {'MD': 1.0}.")
        for measure, value in self.truth.items():
            check_choice("The measure in truth", measure_name(str(measure)), MEASURES)
            check_number(
                f"truth[{measure!r}]", value, low=0 if measure_of(measure).ratio else -math.inf
            )
        if not isinstance(self.analysis, Mapping) or not all(r in self.analysis for r in _ROLES):
            raise InputError(f"analysis must be a dict with at least the keys {listing(_ROLES)}.")
        object.__setattr__(self, "truth", dict(self.truth))
        object.__setattr__(self, "analysis", dict(self.analysis))
