"""PyMC, imported late and kept quiet."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np

from bayes_psmi.messages import InputError, suggestion
from bayes_psmi.runtime.late_imports import late_import


@contextmanager
def quiet_pymc() -> Iterator[Any]:
    """Yield the ``pymc`` module, with its and its libraries' messages held back.

    What they would report (convergence, divergences) is checked and worded by this package.
    """
    previous = logging.root.manager.disable
    logging.disable(max(previous, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pymc, pytensor = late_import("pymc"), late_import("pytensor")
            warnings.simplefilter("ignore")
            # Recording where each node was made is a fifth of the cost of building a graph.
            with pytensor.config.change_flags(traceback__limit=0):
                yield pymc
    finally:
        logging.disable(previous)


def prior_support(distribution: str, parameters: Mapping[str, float]) -> str:
    """Check a prior with PyMC; say whether it is "real" (both signs), "positive" or "negative"."""
    with quiet_pymc() as pm:
        known = [name for name in pm.distributions.continuous.__all__ if "Flat" not in name]
        if distribution not in known:
            raise InputError(
                f"{distribution!r} is not a proper, continuous PyMC distribution. "
                f"{suggestion(distribution, known)}"
            )
        make = getattr(pm, distribution).dist
        # PyMC passes over a name that it does not know, and so would use the default instead.
        signature = inspect.signature(make).parameters.values()
        names = [p.name for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        try:
            if unknown := [name for name in parameters if name not in names]:
                raise ValueError(f"it has no {unknown[0]}, only {', '.join(names)}")
            variable = make(**parameters)
            draws = pm.draw(variable, 200, random_seed=0, mode="FAST_COMPILE")
            probes = np.concatenate([[-1e-9, 1e-9], draws])
            inside = probes[np.isfinite(pm.logp(variable, probes).eval(mode="FAST_COMPILE"))]
            if inside.size < 100:
                raise ValueError("its density is not finite")
        except Exception as error:  # PyMC raises many kinds for bad parameters
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise InputError(
                f"PyMC cannot make {distribution} from {dict(parameters)}: {reason}. "
                f"See the parameters of pymc.{distribution}."
            ) from None
    if inside.min() >= 0:
        return "positive"
    return "negative" if inside.max() <= 0 else "real"


def chains_not_restarted() -> RuntimeError:
    """The error for a release of PyMC that no longer calls the step's hook before each chain."""
    return RuntimeError(
        f"PyMC {version('pymc')} did not start each chain afresh, so the chains would not be "
        "independent and their convergence could not be checked. Upgrade bayes_psmi, install an "
        'earlier PyMC, or use sampler="pymc".'
    )
