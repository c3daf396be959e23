"""What the result and the report say of matching."""

from collections.abc import Iterator
from typing import Any

from bayes_psmi.adjustment.base import Adjustment, score_sentence
from bayes_psmi.messages import joined
from bayes_psmi.messages.prose import Prose
from bayes_psmi.messages.references import cite

_NAMES = {
    "nearest": "nearest-neighbour matching",
    "optimal": "optimal matching",
    "full": "optimal full matching",
    "subclass": "subclassification",
}


class MatchingWords(Adjustment):
    """``given`` is the user's ``Matching``."""

    given: Any

    label, approach = "matching", "propensity-score matching"

    @property
    def design(self) -> str:
        """Such as "2:1 nearest-neighbour matching with replacement"."""
        given = self.given
        ratio = f"{given.ratio}:1 " * (given.method in ("nearest", "optimal"))
        return ratio + _NAMES[given.method] + " with replacement" * given.replace

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.design} on the propensity score"

    def _limits(self, prose: Prose) -> str:
        given = self.given
        limits = [f"within a caliper of {given.caliper:g} SD"] if given.caliper else []
        if given.exact:
            limits.append(f"exactly on {joined([prose.names.noun(x) for x in given.exact])}")
        return f", {joined(limits)}" * bool(limits)

    def brief(self, prose: Prose) -> str:
        given = self.given
        how = f"used {self.design}{' without replacement' * self._is_once} on their logit"
        if given.method == "subclass":
            how = f"formed {given.subclasses} subclasses at their quantiles"
        return (
            f"estimated propensity scores by logistic regression on {prose.terms or 'an intercept'}"
            f", and {how}{self._limits(prose)}"
        )

    @property
    def _is_once(self) -> bool:
        return self.given.method in ("nearest", "optimal") and not self.given.replace

    def methods(self, prose: Prose) -> Iterator[str]:
        yield score_sentence(prose, "maximum-likelihood logistic regression")

    def weight_words(self, prose: Prose) -> Iterator[str]:
        given, limits, is_atc = self.given, self._limits(prose), prose.estimand == "ATC"
        own, other = (
            ("control", "treated participant") if is_atc else ("treated participant", "control")
        )
        some = f"up to {given.ratio} {other}s" if given.ratio > 1 else f"one {other}"
        among = "everyone" if prose.estimand == "ATE" else f"the {own}s"
        if given.replace:
            yield (
                f"Each {own} was matched with {some}, the nearest on the logit of e{limits}, with "
                "replacement. Any that were equally near were all used, and shared the weight."
            )
        elif given.method == "nearest":
            yield (
                f"From the {'lowest' if is_atc else 'highest'} score on, each {own} was matched "
                f"with {some}, the nearest left on the logit of e{limits}, without replacement"
                f"{' and one in each round' * (given.ratio > 1)}."
            )
        elif given.method == "optimal":
            yield (
                f"Each {own} was matched with {some}{limits}, without replacement, so that as many "
                "as possible were matched and the total distance on the logit of e was least."
            )
        elif given.method == "full":
            yield (
                "Participants were put in sets with one member of either arm and any number of the "
                f"other{limits}, so that the total distance on the logit of e was least "
                f"{cite('full matching')}."
            )
        else:
            yield (
                f"Participants were divided into {given.subclasses} subclasses at the quantiles of "
                f"e among {among}{limits}."
            )
        if not given.replace:
            whom = "all its members" if prose.estimand == "ATE" else f"its {own}s"
            ties = "Tied scores were put in random order. " * (given.method != "subclass")
            yield f"{ties}In each set, both arms were weighted to the number of {whom}."

    def variance_words(self, *, has_clusters: bool) -> str:
        """Completes "Variances came from ..."."""
        if has_clusters and (self.given.replace or self.given.method == "subclass"):
            return "a sandwich by cluster, which takes the matching weights as known"
        if self.given.replace:
            return f"the formula for matching with replacement {cite('matching with replacement')}"
        if self.given.method == "subclass":
            return "the HC3 sandwich, which takes the subclasses' weights as known"
        return f"a sandwich by matched set{' and by cluster (two-way)' * has_clusters}"
