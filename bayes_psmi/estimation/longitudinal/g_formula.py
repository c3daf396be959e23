"""The g-formula: each strategy simulated forward from the imputation model's posterior.

The joint model is a sequence of regressions in time order. So each draw gives a strategy's mean, if
the treatment is set by the strategy and nobody drops out (Keil et al. 2018).
"""

import numpy as np

from bayes_psmi.effects.estimates import under
from bayes_psmi.effects.measures import linearised
from bayes_psmi.estimation.comparisons import Comparison, UndefinedError
from bayes_psmi.estimation.longitudinal.comparisons import LongInputs
from bayes_psmi.imputation.families.base import FiniteLikelihood
from bayes_psmi.imputation.model.longitudinal.forward import Forward
from bayes_psmi.imputation.model.prediction import replicate
from bayes_psmi.imputation.model.structure import Structure
from bayes_psmi.numerics.arrays import Array, Values
from bayes_psmi.outcomes.by_period import EVENT
from bayes_psmi.study.longitudinal.data import LongData

DRAWS = 100
"""The most that are used. Each costs a simulation of the whole cohort under every strategy."""
_LEAST_PEOPLE = 1000
"""A smaller cohort is simulated several times over."""


def simulated(
    study: LongData,
    structure: Structure,
    strategy: str,
    periods: int,
    start: Values,
    thetas: list[Array],
    rng: np.random.Generator,
) -> Array:
    """For people whose first period has the values ``start``, their risks or a final outcome."""
    treatment, outcome, size = study.treatment, study.outcome, start[study.treatment].size
    drawn = [x for x in structure.fitted if x in study.columns and x not in study.timing.baseline]
    needed = (structure.first_part(name) for name in drawn if name != treatment)
    forward = Forward(structure, needed, size, study.exposure.histories.each)
    risk, survival = np.zeros(size), np.ones(size)
    for period in range(periods):
        forward.begin(_given(study, structure, start, drawn, period))
        now, before = forward.now, forward.before[treatment]
        for name in (name for name in drawn if name not in now):
            submodel = structure.first_part(name)
            if name == treatment:
                forward.add_histories()
                now[name] = study.exposure.prescribed(strategy, now, period, before)
            elif name == outcome and study.kind.is_censored:
                assert isinstance(submodel.likelihood, FiniteLikelihood)
                theta, x = thetas[structure.parts[name][0]], forward.design(submodel)
                chances = submodel.likelihood.probabilities(
                    *submodel.predict(theta, x, now[treatment])
                )
                risk, survival = risk + survival * chances[EVENT], survival * chances[0]
            elif name != outcome or period == periods - 1:
                x, z = forward.design(submodel), now.get(treatment, before)
                bounds = study.columns[name].bounds or (-np.inf, np.inf)
                now[name] = np.clip(replicate(structure, name, thetas, x, z, rng), *bounds)
    return risk if study.kind.is_censored else now[outcome]


def _given(
    study: LongData, structure: Structure, start: Values, drawn: list[str], period: int
) -> dict[str, Array]:
    """What is not simulated: the baseline, the calendar, and the first period's confounders."""
    first = drawn[: drawn.index(study.treatment)] * (period == 0)
    now = {name: x for name, x in start.items() if name not in drawn or name in first}
    now |= {name: start[name] + path[period] for name, path in study.timing.clocks.items()}
    for name in now.keys() - study.columns.keys():
        own = structure.columns[name].values[study.panel.at[period][0]]
        now[name] = np.full(now[name].size, own)
    return now


def g_formula(inputs: LongInputs) -> Comparison:
    """The mean and variance of the draws, each under a Bayesian bootstrap of the people.

    Each draw is simulated twice. The two differ by the simulation's own noise, which is taken out
    of the variance. The strategies share their random numbers.
    """
    (estimator, imputations), study = inputs, inputs.estimator.study
    if (model := imputations.model) is None:
        raise UndefinedError("it comes from the imputation model, and none was sampled here")
    if study.outcome not in model.structure.fitted:
        raise UndefinedError("the outcome is not in the imputation model")
    structure, panel, regimes = model.structure, study.panel, study.exposure.regimes
    which, copies = imputations.spaced(DRAWS), -(-_LEAST_PEOPLE // panel.people)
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
            rng = np.random.default_rng([*seed, 1])
            with np.errstate(all="ignore"):
                y = simulated(study, structure, name, estimator.periods, start, thetas, rng)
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
