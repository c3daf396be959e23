"""What a report says differently after weighting, after learning the score, and after matching."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from bayes_psmi.adjustment.matching_words import MatchingWords
from bayes_psmi.estimation.options import Options
from bayes_psmi.estimation.variances import VARIANCES
from bayes_psmi.messages import joined
from bayes_psmi.messages.references import cite
from bayes_psmi.results.matched_pooling import anchored_measures
from bayes_psmi.tables.view import View

_RULES = "Rubin's rules"


@dataclass(frozen=True)
class AfterWeighting:
    view: View

    has_coefficients: ClassVar[bool] = True
    """Whether the score is a regression's."""
    is_linearised: ClassVar[bool] = True
    """Whether the variance is that of the sampling design alone."""
    seed: ClassVar[str] = "None was needed, because nothing was random."
    regressed: ClassVar[str] = "With the main weights"
    curves: ClassVar[str] = "The numbers at risk are counts of people, without weights."
    balance_legend: ClassVar[str] = ""
    caveat: ClassVar[str] = ""
    """Follows "by Rubin's rules", for subgroups, regressions and curves."""

    @property
    def options(self) -> Options:
        return self.view.analysis.options

    @property
    def has_weights(self) -> bool:
        """Whether their distribution is worth a table."""
        return True

    @property
    def score_legend(self) -> str:
        return self.options.adjustment.score_legend

    @property
    def weights_shown(self) -> str:
        """The footnote of that table."""
        within = " within each arm" * (not self.view.study.exposure.is_quantity)
        capped = ", after capping" * (self.options.truncate is not None)
        return f"The weights are shown before they are normalised{within}{capped}."

    def population(self) -> str:
        """A sentence, if the adjustment changed it."""
        return ""

    def brief(self) -> str:
        """In a paper's methods, what became of the weights."""
        truncate = self.options.truncate
        return (
            "" if truncate is None else f"The weights were capped at their {truncate:g} quantile."
        )

    def scaling(self) -> str:
        """The same in full."""
        view, truncate, hazards = self.view, self.options.truncate, self.options.horizon
        normalised = "normalised within each arm" + " except for the hazard ratio" * bool(hazards)
        over = "over both arms" if view.sizes.size == 2 else "over all the arms"
        if view.study.exposure.is_quantity:
            normalised, over = "scaled to a mean of 1", "over all the doses"
        if truncate is None:
            return f"They were not truncated, and were {normalised}."
        if view.is_weighted:
            return (
                "The factor by which they multiply the sampling weights was capped at its weighted "
                f"{truncate:g} quantile {over}, with the cap treated as fixed. They were then "
                f"{normalised}."
            )
        return (
            f"They were capped at their {truncate:g} quantile {over}, with the cap treated as "
            f"fixed, and then {normalised}."
        )

    def _source(self) -> str:
        """A space and a citation, if a source covers the variance that was computed."""
        options, study = self.options, self.view.study
        entry = VARIANCES[options.variance]
        if study.kind.is_censored or not study.sampling.is_simple or options.truncate is not None:
            return ""
        is_mean = study.kind.follow_up is None and not options.estimator.has_outcome_model
        is_derived = is_mean and options.adjustment.is_likelihood and options.estimand == "ATE"
        is_two = self.view.sizes.size == 2 and study.exposure.pairs
        source = entry.source if is_derived and is_two else entry.general
        return f" {cite(source)}" if source else ""

    def variance(self) -> str:
        """Its sentence in the full methods."""
        options = self.options
        words = VARIANCES[options.variance].description.format(options.adjustment.fitted)
        if options.censoring is not None:
            fixed = options.variance == "fixed"
            words += ", including those for censoring" if fixed else " and the model of censoring"
        return f"Variances came from {words}{options.estimator.fitted}{self._source()}."

    def _design(self) -> list[str]:
        sampling = self.view.study.sampling
        design = {"clustering": sampling.clusters, "stratification": sampling.strata}
        return [name for name, grouping in design.items() if grouping is not None]

    def intervals(self) -> str:
        """Its sentence in a paper's."""
        known = self.options.variance == "fixed"
        allowed = self._design() + ["the estimation of the weights"] * (not known)
        how = ["treated the weights as known"] * known
        how += [f"allowed for {joined(allowed)}"] * bool(allowed)
        return (
            f"The {self.view.interval}s used robust variances that {joined(how)}{self._source()}."
        )

    def pooling(self) -> str:
        """In a paper's methods, how the imputations' estimates were put together."""
        return f"Estimates were pooled by Rubin's rules {cite(_RULES)}{self.caveat}."

    def regression_errors(self) -> Iterator[str]:
        design = ", allowed for the sampling design," * (not self.view.study.sampling.is_simple)
        yield (
            f"The coefficients' standard errors were robust{design} and treated the weights as "
            "known."
        )


class AfterLearning(AfterWeighting):
    has_coefficients = False
    seed = "None was needed. Any random folds and trees are fixed by the contents of the rows."
    balance_legend = " These points are of the weights alone, without the outcome models."

    @property
    def score_legend(self) -> str:
        bound = ", before they are bounded" * bool(self.options.weighting.bound)
        return f" The scores are the cross-fitted ones{bound}."

    @property
    def _is_normalised(self) -> bool:
        return self.options.augment != "tmle"

    @property
    def weights_shown(self) -> str:
        normalised = ", before they are normalised within each arm" * self._is_normalised
        return f"The weights are those of the cross-fitted scores{normalised}."

    def brief(self) -> str:
        if not (bound := self.options.weighting.bound):
            return ""
        return f"Scores were bounded below at {bound:g} times their arm's share of the cohort."

    def scaling(self) -> str:
        if self._is_normalised:
            return "The weights were normalised within each arm."
        return "The weights were not normalised."

    def variance(self) -> str:
        return f"Variances came from {self.options.estimator.own_variance}."

    def intervals(self) -> str:
        allowed = f", allowing for {joined(self._design())}" * bool(self._design())
        return (
            f"The {self.view.interval}s came from {self.options.estimator.own_variance}{allowed}."
        )


class AfterMatching(AfterWeighting):
    is_linearised = False
    seed = "None was needed. The order of any tied scores is fixed by the contents of the rows."
    caveat = ", which are conservative after matching"
    regressed = "In the matched participants, with their weights"
    curves = "They are of the matched, each of whom counts once in the numbers at risk."

    @property
    def has_weights(self) -> bool:
        assert self.view.matched is not None
        return not (self.view.matched.is_in_pairs or self.view.hides_matched)

    @property
    def score_legend(self) -> str:
        return ""

    @property
    def weights_shown(self) -> str:
        return "The weights are those that the matching gives, and the unmatched are left out."

    def population(self) -> str:
        view, matched = self.view, self.view.matched
        if matched is None or not matched.changes_population:
            return ""
        left, size = matched.left[matched.target].sum(), view.sizes[matched.target].sum()
        whom = {"ATT": "treated", "ATC": "controls"}.get(self.options.estimand, "participants")
        mean = " on average over the imputations" * bool(view.study.incomplete)
        who = f"Of the {size:,.0f} {whom}, {mean_count(left)} had no match{mean}"
        if view.hides_matched:
            who = f"Some of the {whom} had no match"
        return f"{who}, so the population has changed: the effect need not hold for them."

    def brief(self) -> str:
        assert self.view.matched is not None
        weighted = "each had a weight of 1"
        if not self.view.matched.is_in_pairs:
            weighted = "were weighted so that both arms of a set counted equally"
        return f"The matched {weighted}{self._others}."

    @property
    def _others(self) -> str:
        assert self.view.matched is not None
        return ", and the others were left out" * bool(self.view.matched.left.any())

    def scaling(self) -> str:
        return "Those without a match were left out." * bool(self._others)

    @property
    def _variance(self) -> str:
        adjustment = self.options.adjustment
        assert isinstance(adjustment, MatchingWords)
        return adjustment.variance_words(has_clusters=bool(self._design()))

    def variance(self) -> str:
        return f"{self._within} They did not allow for estimating the score."

    @property
    def _within(self) -> str:
        lead = "Within a completed data set, v" if self.view.study.incomplete else "V"
        return f"{lead}ariances came from {self._variance}."

    @property
    def _is_anchored(self) -> bool:
        return bool(anchored_measures(self.options, self.view.analysis.draws).any())

    def intervals(self) -> str:
        return "" if self._is_anchored else self._within

    def pooling(self) -> str:
        if not self._is_anchored:
            return super().pooling()
        return (
            "The matched estimates were averaged over the imputations. An effect's variance was "
            f"that of a weighted estimate, pooled by Rubin's rules {cite(_RULES)}, plus the square "
            "of the difference between the two estimates."
        )

    def regression_errors(self) -> Iterator[str]:
        yield f"The coefficients' standard errors came from {self._variance}."


_WORDS = {"learned": AfterLearning, "matching": AfterMatching}
"""By the ``kind`` of a costly adjustment."""


def words_for(view: View) -> AfterWeighting:
    return _WORDS.get(getattr(view.analysis.options.adjustment, "kind", ""), AfterWeighting)(view)


def mean_count(count: float) -> str:
    """With a decimal if it is a mean that is not whole, and never rounded to nothing."""
    return "fewer than 0.1" if 1e-9 < count < 0.05 else f"{abs(count):,.1f}".removesuffix(".0")
