"""A result of long data as it is to be shown. Its figures by period are NaN where withheld."""

from functools import cached_property
from typing import cast

import numpy as np

from bayes_psmi.checks.longitudinal import periods_used
from bayes_psmi.columns.suspects import plain
from bayes_psmi.effects.rubin import mean_over_draws
from bayes_psmi.estimation.longitudinal.comparisons import complete_people
from bayes_psmi.estimation.longitudinal.draws import QUANTILES, balance_terms
from bayes_psmi.estimation.longitudinal.estimator import LongEstimator
from bayes_psmi.estimation.longitudinal.horizon import carried_forward
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.outcomes.by_period import COMPETING, EVENT, EventByPeriod
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.tables.describe import Description
from bayes_psmi.tables.small_counts import WITHHELD, SmallCounts
from bayes_psmi.tables.treatment_labels import StrategyLabels
from bayes_psmi.tables.view import View


class LongView(View):
    """Its arms are the first period's treatments. A count of rows is judged by their people."""

    shows = LongData

    @property
    def study(self) -> LongData:
        return self.estimator.study

    @property
    def estimator(self) -> LongEstimator:
        return cast("LongEstimator", self.analysis.estimator)

    @cached_property
    def treatment(self) -> StrategyLabels:
        return StrategyLabels(self.labels)

    @cached_property
    def periods(self) -> list[str]:
        return [f"{plain(x):.10g}" for x in self.study.periods]

    def mean(self, name: str) -> Array:
        """A figure of the checks, over the imputations."""
        return mean_over_draws(self.analysis.draws, name)

    def _people(self, rows: Array) -> Array:
        return self.study.panel.any((rows > 0) & self.study.counted).sum(axis=-1)

    @property
    def sizes(self) -> Array:
        return self.mean("deciding")[0]

    @property
    def effective_sizes(self) -> Array:
        return self.mean("deciding_effective_size")[0]

    @property
    def is_too_small(self) -> bool:
        return self.small.any(self.sizes.sum())

    @property
    def shows_arms(self) -> bool:
        """Whether the baseline can be described by the first treatment."""
        return bool(self.sizes.all()) and not self.small.any(self.sizes)

    @property
    def confounders(self) -> list[str]:
        """But for any that only tell the period."""
        study = self.study
        return [
            name
            for name in study.confounders
            if name not in study.timing.clocks
            or np.ptp(study.columns[name].values[study.panel.firsts])
        ]

    def hidden_lines(self, description: Description) -> Array:
        if self.shows_arms:
            return super().hidden_lines(description)
        return self.small.hidden_rows(description.figures.count[:, :1])

    @cached_property
    def endings(self) -> dict[str, float]:
        """How many people's follow-up ended in each way. Ways that nobody took are left out."""
        study, panel, kind = self.study, self.study.panel, self.study.kind
        lost = np.any([np.zeros(panel.rows), *(x.lost for x in study.endings.losses.values())], 0)
        if isinstance(kind, EventByPeriod):
            ways = {
                "Had the event": kind.codes == EVENT,
                "Had a competing event": kind.codes == COMPETING,
                "Lost to follow-up": lost,
                "Study ended before their last period": panel.position < panel.periods - 1,
                "Reached the end without an event": panel.is_last,
            }
        else:
            ways = {
                "Lost to follow-up": lost,
                "Outcome missing, and imputed": np.isnan(kind.column.values),
                "Outcome observed": panel.is_last,
            }
        way, shares = np.argmax(list(ways.values()), axis=0)[panel.lasts], 1.0 * study.counted
        if study.eligibility is not None and study.eligibility.is_imputed:
            imputations = self.analysis.imputations
            shares = np.asarray(sum(map(study.base, imputations.each_values()))) / len(imputations)
        counts = np.bincount(way, shares[panel.lasts], len(ways))
        ways_taken, counts = [x for x, n in zip(ways, counts, strict=True) if n], counts[counts > 0]
        hidden = self.small.hidden_rows(counts[:, None])
        return dict(zip(ways_taken, np.where(hidden, np.nan, counts), strict=True))

    @property
    def _hides_endings(self) -> bool:
        return bool(np.isnan(list(self.endings.values())).any())

    @cached_property
    def at_risk(self) -> Array:
        """The people under follow-up at the start of each period."""
        counts, endings = self.mean("at_risk"), np.array(list(self.endings.values()))
        hidden = self.small.hidden_steps(counts)
        # Those of the last period, less those who reached the end, are those who left in it.
        hidden[-1] |= self._hides_endings or self.small.any(abs(counts[-1] - endings[-1]))
        return np.where(hidden, np.nan, counts)

    @cached_property
    def followers(self) -> Array:
        """Over (strategies, periods). Two counts give those who follow neither, or one alone."""
        counts, everyone = self.mean("followers"), self.mean("at_risk")
        plans = self.study.exposure.plans.values()
        starts = np.array([x[0] if isinstance(x, np.ndarray) else np.nan for x in plans])
        is_same, is_apart = starts[:, None] == starts, np.abs(starts[:, None] - starts) == 1
        np.fill_diagonal(is_same, True)
        neither = np.where(is_same[..., None], np.nan, np.abs(everyone - counts[:, None] - counts))
        alone = np.where(is_apart[..., None], np.nan, np.abs(counts[:, None] - counts))
        each = zip(counts, neither, alone, strict=True)
        hidden = np.array([self.small.hidden_steps(x, everyone - x, *a, *b) for x, a, b in each])
        # Where there are no such people, one count would give the other away.
        hidden |= np.isclose(neither, 0).any(axis=1) & np.isnan(self.at_risk)
        hidden |= ((np.isclose(neither, 0) | np.isclose(alone, 0)) & hidden).any(axis=1)
        hidden |= np.isclose(counts, everyone) & np.isnan(self.at_risk)
        return np.where(hidden, np.nan, counts)

    @property
    def effective_followers(self) -> Array:
        """Even weights make it the count itself."""
        sizes = self.mean("effective_size")
        return np.where(np.isnan(self.followers) | self.small.each(sizes), np.nan, sizes)

    @property
    def weights(self) -> tuple[Array, Array]:
        """The mean by period, and the ``QUANTILES`` over (periods, quantiles)."""
        counts = self.mean("at_risk" if self.estimator.model else "followers")
        fewest = np.where(counts > 0, counts, np.inf).reshape(-1, len(self.periods))
        people = np.atleast_2d(counts).max(axis=0)
        tails = np.outer(people, np.minimum(QUANTILES, 1 - np.array(QUANTILES)))
        return (
            np.where(fewest.min(axis=0) < self.small.least, np.nan, self.mean("mean_weight")),
            np.where(tails < self.small.least, np.nan, self.mean("weight_quantile")),
        )

    @cached_property
    def hidden_balance(self) -> Array:
        """Over (periods, terms): where few are treated or untreated, or few such have a level."""
        study, terms, imputations = self.study, balance_terms(self.study), self.analysis.imputations
        deciding, binary = self.mean("deciding").T, terms.design.binary[1:]
        counts = np.zeros((len(binary), *deciding.shape))
        for values in imputations.each_values() if self.small and binary.any() else ():
            z, x = values[study.treatment], terms.matrix(values, study.panel)[1:]
            arms = study.exposure.followers(z) * study.exposure.deciding(z) * study.base(values)
            for j in np.flatnonzero(binary):
                # The columns are centred, so the higher of two values is the positive one.
                counts[j] += study.panel.wide(arms * (x[j] > 0)).sum(axis=-1) / len(imputations)
        few = self.small.each(counts) | self.small.each(deciding - counts)
        return (few | self.small.each(deciding)).max(axis=1).T

    @property
    def imbalance(self) -> Array:
        """Absolute differences over (before and after, periods, terms), NaN also if undefined."""
        each = (self.analysis.draws[x].values for x in ("imbalance_before", "imbalance"))
        return np.where(self.hidden_balance, np.nan, [np.abs(x).mean(axis=(0, 1)) for x in each])

    def rows_of(self, name: str) -> Array:
        return self.study.rows_of(name)

    def small_in(self, name: str) -> SmallCounts:
        most = np.bincount(self.study.panel.person, self.rows_of(name)).max()
        return SmallCounts(self.small.least * int(most))

    def hides_missing(self, name: str) -> bool:
        rows, gaps = self.rows_of(name), np.isnan(self.study.columns[name].values)
        is_an_ending = name == self.study.outcome and self._hides_endings
        return is_an_ending or self.small.any(self._people(np.array([rows & gaps, rows & ~gaps])))

    def gaps_by_period(self, name: str) -> tuple[Array, Array, Array]:
        """The people who lack a column, those who should have it, and where that is withheld."""
        rows, position = self.rows_of(name), self.study.panel.position
        gaps = np.bincount(position, rows & np.isnan(self.study.columns[name].values))
        due = np.bincount(position, rows)
        is_few = self.small.each([gaps, due - gaps]).any(axis=0) | np.isnan(self.at_risk)
        hidden = self.small.hidden_rows(gaps[:, None], is_few & (due > 0))
        return gaps, due, (hidden | self.hides_missing(name)) & (due > 0)

    def gaps_at_baseline(self, name: str) -> int:
        return int(self.gaps_by_period(name)[0][0])

    def missing_at_baseline(self, name: str) -> str:
        is_hidden = name in self.study.lacking and self.gaps_by_period(name)[2][0]
        return WITHHELD if is_hidden else super().missing_at_baseline(name)

    @cached_property
    def complete(self) -> Array:
        """The first rows of those who have no gap in any period."""
        return (complete_people(self.estimator) > 0) & (self.study.panel.position == 0)

    @property
    def incomplete(self) -> Array:
        return super().incomplete & (self.study.panel.position == 0)

    def few_outcomes_in(self, *groups: Array) -> bool:
        """Whether few people have an outcome, an event or none, in any of these sets of rows."""
        study = self.study
        rows, events = np.array(groups) & study.endings.assessed, study.kind.events()
        if events is None:
            return self.small.any(self._people(rows))
        people, cases = self._people(rows), self._people(rows & (events > 0))
        return self.small.any(people, cases, people - cases)

    def _few_followers(self, base: Array) -> bool:
        """The same of each strategy's followers, with the last values carried forward."""
        study, last = self.study, self.estimator.periods - 1
        rows = study.exposure.following(carried_forward(study)[0]) & (base > 0)
        at_end = self._people(rows & (study.panel.position == last))
        return self.small.any(at_end) or self.few_outcomes_in(
            *rows & (study.panel.position <= last)
        )

    @cached_property
    def few_outcomes(self) -> bool:
        """Whether a strategy's followers have few outcomes, few events, or few without one."""
        followed = self.mean("followed")[:, : self.estimator.periods]
        people = followed[:, 0] if self.study.kind.is_censored else followed.sum(axis=1)
        if "follower_events" not in self.analysis.draws:
            return self.small.any(people)
        events = self.mean("follower_events")[:, : self.estimator.periods].sum(axis=1)
        return self.small.any(people, events, people - events)

    @property
    def hides_outcome_totals(self) -> bool:
        return self.few_outcomes or self._hides_endings

    @cached_property
    def hidden_methods(self) -> list[str]:
        if not self.small:
            return []
        bases = {
            "crude": 1.0 * self.study.certain,
            "LOCF": self.study.counted,
            "CC": complete_people(self.estimator),
        }
        hidden = [x for x, base in bases.items() if self.few_outcomes or self._few_followers(base)]
        return list(dict.fromkeys(hidden + ["CC"] * self.hides_complete))

    @cached_property
    def hides_complete(self) -> bool:
        return self.small.any(self.complete.sum(), self.incomplete.sum())

    @property
    def hides_model(self) -> bool:
        """Whether a structural model's coefficients could be those of few people or events."""
        if not self.small or (model := self.estimator.model) is None:
            return False
        x = model.terms.matrix(carried_forward(self.study)[0], self.study.panel)
        levels = x[model.terms.design.binary] > 0
        return self.few_outcomes or self.few_outcomes_in(self.study.counted, *levels, *~levels)

    @property
    def hidden_checks(self) -> list[str]:
        """The headings of the printout's lines whose figures are withheld."""
        used = periods_used(self.study, self.analysis.options)
        is_few = np.isnan(self.effective_followers[:, self.estimator.periods - 1]).any()
        is_exposed = self.hidden_balance[:used].all(axis=0).any()
        return ["Followers"] * bool(is_few) + ["Balance"] * bool(is_exposed)
