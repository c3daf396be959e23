"""The effect's say in when a run ends. It is the check that would otherwise warn of the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.estimation.options import Options
from bayes_psmi.imputation.imputed_data import ImputedData
from bayes_psmi.imputation.run.controls import Controls
from bayes_psmi.imputation.run.rounds import Lack
from bayes_psmi.imputation.run.stopping import ceiling_after, held_to
from bayes_psmi.messages import say
from bayes_psmi.results.growing import with_more
from bayes_psmi.results.pooling import Pooling, pool_imputations, pooling_of
from bayes_psmi.results.procedures import procedure_of

_CORRELATED = 0.7
"""An ESS under this share of the imputations is not just the noise of its own estimate."""


@dataclass
class EffectJudge:
    """It keeps the last analysis that it made, which becomes the result."""

    given: Options
    controls: Controls
    labels: Sequence[tuple[int, int]] = ()
    idata: object = None
    last: tuple[Estimator, Pooling] | None = None

    @property
    def options(self) -> str:
        return repr(
            {k: x for k, x in self.given.arguments.items() if k != "outcome"} | {"ci_prob": None}
        )

    def _analysis(
        self, imputations: ImputedData, labels: Sequence[tuple[int, int]]
    ) -> tuple[Estimator, Pooling]:
        """The draws that were last analysed are not analysed again, if all of them are here."""
        cores, visible = self.controls.cores, self.controls.progressbar
        imputations = imputations.focused(self.given.outcome)
        if self.last is None or not set(self.labels) <= set(labels):
            estimator = procedure_of(imputations.study).estimator.of(
                imputations.study, self.given, imputations.filled
            )
            self.last = estimator, pool_imputations(imputations, estimator, cores, visible)
        elif len(labels) > len(self.labels):
            (estimator, old), is_known = self.last, np.array([x in self.labels for x in labels])
            before = old.draws, old.score
            analysed = with_more(before, imputations, is_known, estimator, cores, visible)
            self.last = estimator, pooling_of(imputations, estimator, *analysed)
        self.labels, self.idata = labels, imputations.idata
        return self.last

    def final(self, imputations: ImputedData) -> tuple[Estimator, Pooling]:
        """Of the imputations that the run returned, which it may not have shown to the judge."""
        if imputations.idata is not self.idata:
            self.last = None
        return self.last or self._analysis(imputations, ())

    def __call__(
        self,
        imputations: ImputedData,
        labels: list[tuple[int, int]],
        ceiling: float,
        *,
        is_full: bool,
    ) -> Lack | None:
        pooling, m = self._analysis(imputations, labels)[1], len(imputations)
        codes = {note.code for note in pooling.sampling_notes}
        effect = pooling.convergence.effect
        if "not_converged" in codes or ((held := held_to(effect, ceiling)) and not held.passes):
            unsettled = say("the chains had not been shown to agree about the effect")
            return Lack(unsettled, ceiling=ceiling_after(effect if is_full else None, ceiling))
        between, total = (pooling.smooth[name].values for name in ("between", "variance"))
        with np.errstate(all="ignore"):
            needed = 100 * (1 + 1 / m) * np.nan_to_num(between / total).max()
        imprecise = say("the effect's Monte Carlo error was still too large")
        if is_full:
            is_correlated = needed <= m and pooling.convergence.ess < _CORRELATED * m
            lack = Lack(imprecise, 0, ceiling, chains_agree=True)
            return lack if "too_few_draws" in codes and is_correlated else None
        # One standard error more, so as not to stop where the variance between them is low by luck.
        needed *= 1 + math.sqrt(2 / (m - 1))
        is_noisy = (100 * pooling.mcse**2 > pooling.pooled["variance"].values).any()
        is_noisy |= "too_few_draws" in codes
        return Lack(imprecise, needed, chains_agree=True) if m < needed or is_noisy else None
