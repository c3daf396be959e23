"""The options of the weighted analysis."""

from dataclasses import dataclass
from numbers import Real

from bayes_psmi.arrays import Array
from bayes_psmi.errors import InputError, check_choice
from bayes_psmi.estimation.compatibility import check_compatible
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.weighting import WEIGHTINGS
from bayes_psmi.weighting.estimands import ESTIMANDS
from bayes_psmi.weighting.logistic import ScoreFit
from bayes_psmi.weighting.weights import Weights


@dataclass(frozen=True)
class Options:
    estimand: str
    variance: str
    truncate: float | None
    ci_prob: float
    weighting: str = "logistic"

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, ESTIMANDS)
        check_choice("variance", self.variance, VARIANCES)
        check_choice("weighting", self.weighting, WEIGHTINGS)
        check_compatible(vars(self))
        if self.truncate is not None and not _between(self.truncate, 0.5, 1):
            raise InputError(
                f"truncate is the quantile at which weights are capped, above 0.5 and below 1, "
                f"such as 0.99; not {self.truncate!r}."
            )
        if not _between(self.ci_prob, 0, 1) or self.ci_prob < 0.5:
            raise InputError(
                "ci_prob is the intervals' coverage, at least 0.5 and below 1, such as 0.95; "
                f"not {self.ci_prob!r}."
            )

    @property
    def arguments(self) -> dict[str, object]:
        """As ``estimate`` takes them."""
        return {name: value for name, value in vars(self).items() if name != "weighting"}

    def weigh(self, x: Array, z: Array, start: ScoreFit | None = None) -> tuple[Weights, ScoreFit]:
        """Fit the weights of one data set. ``start``, a fit to similar data, only saves time."""
        weights, score = WEIGHTINGS[self.weighting].fit(x, z, self.estimand, start)
        return weights.truncated(self.truncate), score


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
