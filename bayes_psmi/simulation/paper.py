"""The data-generating model of Leyrat et al. (Section 6), and its true effects."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit, logit, ndtr

from bayes_psmi.messages import InputError, check_choice, refusal
from bayes_psmi.simulation.scenario import check_count, check_name, check_number


@dataclass(frozen=True)
class Scenario:
    """One setting of the simulation design of Leyrat et al. The defaults are their scenario 7.

    ``(x1, x2, x3*)`` are standard normal with correlation ``rho``, and ``x3 = 1[x3* > 0]``::

        logit P(z=1) = -1.15 + 0.7 x1 + 0.6 x2 + 0.6 x3
        logit P(y=1) = -1.5 + 0.5 x1 + 0.5 x2 + 0.3 x3 + effect z
        logit P(x1 missing) = logit P(x3 missing) = missing_intercept + z + x2 + missing_slope y

    Parameters
    ----------
    name
        A name for the scenario, of up to 60 unaccented letters, digits, ``-`` and ``_``.
    n
        The number of people in each cohort.
    rho
        The correlation between the confounders.
    effect
        The treatment's conditional log odds ratio, or its mean difference for a continuous outcome.
    outcome
        ``"binary"``, or ``"continuous"``, for which ``y`` is the second right-hand side plus
        standard normal noise.
    missing_intercept, missing_slope
        The intercept, and the coefficient of the outcome, in the log-odds that ``x1`` or ``x3`` is
        missing.
    missing_yz
        The share of ``y`` and of ``z`` that is then removed completely at random.
    draws
        The number of imputations.
    include_outcome
        Whether the imputation model includes ``y``.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> bp.simulation.Scenario("mine", outcome="continuous", effect=0.5).truth
    {'MD': 0.5}
    """

    name: str
    _: KW_ONLY
    n: int = 2000
    rho: float = 0.6
    effect: float = 1.289
    outcome: str = "binary"
    missing_intercept: float = -1.3
    missing_slope: float = -0.4
    missing_yz: float = 0.0
    draws: int = 10
    include_outcome: bool = True

    def __post_init__(self) -> None:
        check_name(self.name)
        check_count("n", self.n, least=10)
        check_count("draws", self.draws, least=2)
        check_choice("outcome", self.outcome, ("binary", "continuous"))
        check_number("rho", self.rho, low=-0.5, high=1)
        for option in ("effect", "missing_intercept", "missing_slope", "missing_yz"):
            check_number(option, getattr(self, option))
        if not 0 <= self.missing_yz < 1:
            raise InputError(f"missing_yz={self.missing_yz!r} must be at least 0 and below 1.")
        if not isinstance(self.include_outcome, bool):
            raise refusal("{include_outcome=x} must be True or False.", x=self.include_outcome)

    @property
    def truth(self) -> dict[str, float]:
        """The marginal effects in the whole population. RR and OR are ratios."""
        if self.outcome == "continuous":
            return {"MD": float(self.effect)}
        mu1, mu0 = marginal_risk(self.effect, self.rho), marginal_risk(0.0, self.rho)
        return {"RD": mu1 - mu0, "RR": mu1 / mu0, "OR": float(np.exp(logit(mu1) - logit(mu0)))}

    @property
    def analysis(self) -> dict[str, Any]:
        """The keyword arguments that :func:`analyze` is given."""
        return {
            "treatment": "z",
            "outcome": "y",
            "confounders": ["x1", "x2", "x3"],
            "include_outcome": self.include_outcome,
        }

    def generate(self, rng: np.random.Generator, /) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Simulate one cohort.

        Parameters
        ----------
        rng
            A NumPy ``Generator``.

        Returns
        -------
        tuple of pandas.DataFrame
            The cohort before and after its values go missing.

        Examples
        --------
        >>> import numpy as np
        >>> import bayes_psmi as bp
        >>> scenario = bp.simulation.Scenario("small", n=300)
        >>> full, observed = scenario.generate(np.random.default_rng(1))
        >>> observed.shape
        (300, 5)
        """

        def happens(chance: Any) -> np.ndarray:
            return rng.random(self.n) < chance

        root = np.linalg.cholesky(self.rho + (1 - self.rho) * np.eye(3))
        x1, x2, latent = root @ rng.standard_normal((3, self.n))
        x3 = (latent > 0).astype(float)
        z = happens(expit(-1.15 + 0.7 * x1 + 0.6 * x2 + 0.6 * x3)).astype(float)
        predictor = _untreated_predictor(x1 + x2, x3) + self.effect * z
        if self.outcome == "binary":
            y = happens(expit(predictor)).astype(float)
        else:
            y = predictor + rng.standard_normal(self.n)
        gap = expit(self.missing_intercept + z + x2 + self.missing_slope * y)
        chances = {"x1": gap, "x2": 0.0, "x3": gap, "z": self.missing_yz, "y": self.missing_yz}
        full = {"x1": x1, "x2": x2, "x3": x3, "z": z, "y": y}
        observed = {name: np.where(happens(chances[name]), np.nan, full[name]) for name in full}
        return pd.DataFrame(full), pd.DataFrame(observed)


def marginal_risk(shift: float, rho: float) -> float:
    """``E[expit(-1.5 + 0.5 s + 0.3 x3 + shift)]`` with ``s = x1 + x2``, by quadrature.

    ``s`` is normal with variance ``2 + 2 rho`` and covariance ``2 rho`` with ``x3*``, so ``x3`` is
    a probit in ``s`` and one dimension is left to integrate.
    """
    sd = np.sqrt(2 + 2 * rho)
    correlation = 2 * rho / sd

    def integrand(u: float) -> float:
        share = ndtr(correlation * u / np.sqrt(1 - correlation**2))
        risks = expit(_untreated_predictor(sd * u, np.array([0.0, 1.0])) + shift)
        return float(risks @ [1 - share, share] * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi))

    # The probit turns into a step at zero as the correlation nears 1 or -1.
    return quad(integrand, -10, 10, points=[0])[0]


def _untreated_predictor(x1_plus_x2: Any, x3: np.ndarray) -> np.ndarray:
    return -1.5 + 0.5 * x1_plus_x2 + 0.3 * x3
