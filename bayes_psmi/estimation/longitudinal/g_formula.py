"""The g-formula: each strategy simulated forward from the imputation model's posterior.

The joint model is a sequence of regressions in time order. So each draw gives a strategy's mean, if
the treatment is set by the strategy and nobody drops out (Keil et al. 2018).
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from bayes_psmi.effects.estimates import under
from bayes_psmi.effects.measures import linearised
from bayes_psmi.estimation.comparisons import Comparison, UndefinedError
from bayes_psmi.estimation.longitudinal.comparisons import LongInputs
from bayes_psmi.formula.history import Histories, Lag
from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.model.prediction import replicate
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.outcomes.by_period import EVENT
from bayes_psmi.study.longitudinal.data import LongData

DRAWS = 100
"""The most that are used. Each costs a simulation of the whole cohort under every strategy."""
_LEAST_PEOPLE = 1000
"""A smaller cohort is simulated several times over."""


@dataclass(frozen=True, eq=False)
class Simulator:
    """``terms`` are the positions in the design of those that the simulated columns need."""

    study: LongData
    structure: Structure
    histories: Histories
    terms: list[int]
    periods: int

    @classmethod
    def of(cls, study: LongData, structure: Structure, periods: int) -> "Simulator":
        assert structure.histories is not None
        design, used = structure.design, set[int]()
        for submodel in structure.submodels:
            if submodel.column in study.columns and submodel.column != study.treatment:
                used |= set(submodel.filled % submodel.width)
        terms = [k for k, x in enumerate(design.spans) if used & set(range(x.start, x.stop))]
        named = (name for k in terms for name in design.terms[k].variables)
        own = {**structure.histories.behind(named).each, **study.exposure.histories.each}
        return cls(study, structure, replace(structure.histories, each=own), terms, periods)

    def outcomes(
        self, strategy: str, start: Values, thetas: list[Array], rng: np.random.Generator
    ) -> Array:
        """For people with the first period's values ``start``, their risks or a final outcome."""
        study, structure = self.study, self.structure
        size = start[study.treatment].size
        drawn = [
            x for x in structure.fitted if x in study.columns and x not in study.timing.baseline
        ]
        past, before = (
            defaultdict[str, list[Array]](list),
            defaultdict[str, Array](lambda: np.zeros(size)),
        )
        x = np.zeros((len(structure.design.names), size))
        x[0], risk, survival = 1, np.zeros(size), np.ones(size)
        for period in range(self.periods):
            now, written = self._given(start, drawn, period), 0
            for name in drawn:
                self._add_histories(now, past, before)
                if name == study.treatment:
                    now[name] = study.exposure.prescribed(strategy, now, period, before[name])
                    continue
                is_outcome = name == study.outcome
                if name in now or (
                    is_outcome and not study.kind.is_censored and period + 1 < self.periods
                ):
                    continue
                submodel = structure.first_part(name)
                for k in self.terms[written:]:
                    if structure.design.spans[k].stop <= submodel.width:
                        structure.design.write(x, k, now, slice(None))
                        written += 1
                z = now.get(study.treatment, before[study.treatment])
                if is_outcome and study.kind.is_censored:
                    assert isinstance(submodel.likelihood, FiniteLikelihood)
                    theta = thetas[structure.parts[name][0]]
                    chances = submodel.likelihood.probabilities(*submodel.predict(theta, x, z))
                    risk, survival = risk + survival * chances[EVENT], survival * chances[0]
                else:
                    own = replicate(structure, name, thetas, x, z, rng)
                    now[name] = np.clip(own, *(study.columns[name].bounds or (-np.inf, np.inf)))
            self._add_histories(now, past, before)
            for name, history in self.histories.each.items():
                past[name].append(history.own(now))
            before |= now
        return risk if study.kind.is_censored else now[study.outcome]

    def _given(self, start: Values, drawn: list[str], period: int) -> dict[str, Array]:
        """What is not simulated: the baseline, the calendar, and the first period's confounders."""
        study, position = self.study, self.study.panel.at[period][0]
        first = drawn[: drawn.index(study.treatment)] * (period == 0)
        now = {name: x for name, x in start.items() if name not in drawn or name in first}
        now |= {name: start[name] + path[period] for name, path in study.timing.clocks.items()}
        for name in now.keys() - study.columns.keys():
            now[name] = np.full(now[name].size, self.structure.columns[name].values[position])
        return now

    def _add_histories(
        self, now: dict[str, Array], past: dict[str, list[Array]], before: dict[str, Array]
    ) -> None:
        for name, history in self.histories.each.items():
            if name in now:
                continue
            if isinstance(history, Lag):
                now[name] = history.latest(past[name], before[name])
            elif history.inner.variables <= now.keys():
                now[name] = history.latest([*past[name], history.own(now)], before[name])


def g_formula(inputs: LongInputs) -> Comparison:
    """The mean and variance of the draws, each under a Bayesian bootstrap of the people.

    Each draw is simulated twice. The two differ by the simulation's own noise, which is taken out
    of the variance. The strategies share their random numbers.
    """
    (estimator, imputations), study = inputs, inputs.estimator.study
    if (model := imputations.model) is None:
        raise UndefinedError("it needs the posterior of the imputation model, and none was sampled")
    if study.outcome not in model.structure.fitted:
        raise UndefinedError("the outcome is not in the imputation model")
    structure, panel, regimes = model.structure, study.panel, study.exposure.regimes
    simulator, which = Simulator.of(study, structure, estimator.periods), imputations.spaced(DRAWS)
    copies = -(-_LEAST_PEOPLE // panel.people)
    rows, means = np.tile(panel.firsts, 2 * copies), np.empty((len(which), 2, len(regimes)))
    for j, (k, values) in enumerate(zip(which, imputations.each_values(which), strict=True)):
        seed, thetas = (
            [model.settings.random_seed, 2, k],
            imputations.parameter_vectors(structure, k),
        )
        start = {name: values.get(name, c.values)[rows] for name, c in structure.columns.items()}
        shares = np.random.default_rng([*seed, 0]).standard_exponential(panel.people)
        shares *= study.base(values)[panel.firsts]
        for s, name in enumerate(regimes):
            with np.errstate(all="ignore"):
                y = simulator.outcomes(name, start, thetas, np.random.default_rng([*seed, 1]))
            means[j, :, s] = y.reshape(2, copies, -1).mean(axis=1) @ shares / shares.sum()
    if not np.isfinite(means).all():
        raise UndefinedError("some simulated values left the range in which a term is defined")
    halves = linearised(under(regimes), means, study.targets.values())[0]
    draws, noise = halves.mean(axis=1), np.square(halves[:, 0] - halves[:, 1]).mean(axis=0) / 4
    total = draws.var(axis=0, ddof=1)
    # With few draws the noise can be overestimated, so no more than half of the total is removed.
    variance = total - np.minimum(noise, total / 2) + total / len(which)
    summary = np.array([draws.mean(axis=0), variance, np.full(total.size, len(which) - 1)])
    return Comparison(None, None, summary=summary)
