"""The options of the weighted analysis."""

from dataclasses import dataclass
from numbers import Real

from bayes_psmi.errors import InputError, check_choice
from bayes_psmi.weighting.estimands import ESTIMANDS
from bayes_psmi.weighting.iptw import VARIANCES

METHODS = {
    "MIte": "effects pooled over the imputations",
    "MIps": "scores averaged over the imputations",
    "MIpar": "score coefficients averaged",
    "CC": "complete cases only",
    "MP": "a score for each missingness pattern",
    "crude": "no adjustment",
}


@dataclass(frozen=True)
class Options:
    estimand: str
    variance: str
    truncate: float | None
    ci_prob: float

    def __post_init__(self) -> None:
        check_choice("estimand", self.estimand, ESTIMANDS)
        check_choice("variance", self.variance, VARIANCES)
        if self.variance == "paper" and self.estimand != "ATE":
            raise InputError(
                f'variance="paper" is derived for the ATE only. For the {self.estimand}, use '
                'variance="sandwich".'
            )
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


def _between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
