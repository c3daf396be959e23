"""Weights and estimates over time by pandas and statsmodels, with a frequency ``f`` per person."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import bayes_psmi as bp

LAST = 2
CONFOUNDERS = "age + x + lag(a) + lag(x)"


def cohort(people=400, seed=0, *, final=False):
    """``y`` is 1 for the event and 2 for a competing one, or else a final score."""
    rng, parts = np.random.default_rng(seed), []
    age, x, a, present = rng.normal(size=people), 0, 0, np.ones(people, bool)
    for t in range(LAST + 1):
        x = 0.5 * x - 0.4 * a + rng.normal(size=people)
        a = rng.binomial(1, expit(0.4 * x + 0.2 * age + 1.6 * a - 0.8 * (t > 0)))
        y = rng.binomial(1, expit(0.4 * x - 0.4 * a - 2))
        y = np.where(rng.random(people) < 0.06, 2, y)
        if final:
            y = x - a + age + rng.normal(size=people) if t == LAST else np.nan
        rows = {"id": np.arange(people), "t": t, "age": age, "x": x, "a": a, "y": y}
        parts.append(pd.DataFrame(rows)[present])
        present &= (rng.random(people) > expit(0.4 * x - 2)) & (final or y == 0)
    return pd.concat(parts).sort_values(["id", "t"], ignore_index=True)


def with_histories(data):
    by = data.groupby("id")
    lags = {f"lag_{name}": by[name].shift(fill_value=0) for name in ("a", "x")}
    return data.assign(**lags, total=by["a"].cumsum(), one=1.0)


def fit(data, y, terms, weights, family=sm.families.Binomial):
    model = sm.GLM(y.astype(float), data[["one", *terms]], family(), var_weights=weights)
    return model.fit(tol=1e-12).params


@dataclass
class Case:
    """One analysis, as the package is asked for it and as it is done by hand."""

    final: bool = False
    binary: bool = False
    pooled: bool = True
    censoring: bool = True
    model: bool = False
    truncate: float | None = None
    strategies: dict = field(default_factory=lambda: {"never": 0, "always": 1})
    confounders: tuple = ("age", "x", "lag_a", "lag_x")

    def data(self):
        data = cohort(final=self.final)
        return (
            data.assign(y=(data.y > 0).astype(float).mask(data.y.isna())) if self.binary else data
        )

    def study(self, data):
        period = "" if self.final else " + t"
        model = {"model": f"cumsum(a) + age{period}", "numerator": "lag(a) + age"}
        settings = {"strategies": self.strategies, "pooled": self.pooled}
        treatment = bp.TimeVarying("a", "id", "t", **settings, **model if self.model else {})
        roles = {} if self.final else {"time": "t", "event": 1}
        return bp.Study(data, treatment, "y", CONFOUNDERS, **roles)

    def result(self, data, frames=None):
        imputations = bp.Imputations.from_frames(self.study(data), frames or [data])
        censoring = "x + a" if self.censoring else None
        return bp.estimate(imputations, censoring=censoring, truncate=self.truncate)

    def chances(self, data, y, terms, at_risk):
        """Of what happened."""
        found = pd.Series(1.0, data.index)
        for _, part in data[at_risk].groupby("one" if self.pooled else "t"):
            kept = [name for name in terms if part[name].nunique() > 1]
            p = expit(part[["one", *kept]] @ fit(part, y[part.index], kept, part.f))
            found[part.index] = np.where(y[part.index], p, 1 - p)
        return found

    def weights(self, data):
        at_risk = (data.t < LAST) & (self.final | (data.y == 0))
        lost = ~data.id.duplicated(keep="last")

        def product(treatment, dropout):
            p = self.chances(data, data.a, treatment, data.one > 0)
            if self.censoring:
                p *= self.chances(data, lost, dropout, at_risk).groupby(data.id).shift(fill_value=1)
            return p.groupby(data.id).cumprod()

        above = product(["lag_a", "age"], ["lag_a", "age", "a"]) if self.model else 1
        return above / product(self.confounders, ["x", "a"])

    def following(self, data, plan):
        if isinstance(plan, str):
            given = data.eval(plan.replace("lag(a)", "lag_a"))
        else:
            given = np.broadcast_to(plan, LAST + 1)[data.t]
        return (data.a == given).groupby(data.id).cummin()

    def truncated(self, data, weights):
        """The caps, where they bind."""
        caps = pd.Series(np.inf, data.index)
        groups = [self.following(data, plan) for plan in self.strategies.values()]
        for rows in [data.one > 0] if self.model else groups:
            own = weights[rows].groupby(data.t).transform("quantile", self.truncate or 1)
            caps[rows] = np.minimum(caps[rows], own)
        return caps.where(weights > caps)

    def among(self, data, w):
        """Each period's risk, or the one mean, in the followers' rows."""
        if self.final:
            return [np.average(data.y.dropna(), weights=w[data.y.notna()])]
        if not self.pooled and self.censoring:
            ended = [(data.t == t) | ((data.t < t) & (data.y > 0)) for t in range(LAST + 1)]
            return [np.average(data.y[rows] == 1, weights=w[rows]) for rows in ended]
        event, free = ((w * (data.y == y)).groupby(data.t).sum() for y in (1, 0))
        total = w.groupby(data.t).sum()
        return (event / total * (free / total).cumprod().shift(fill_value=1)).cumsum().tolist()

    def regressions(self, data, w):
        if self.final:
            seen, family = (
                data.y.notna(),
                getattr(sm.families, "Binomial" if self.binary else "Gaussian"),
            )
            return [fit(data[seen], data.y[seen], ["total", "age"], w[seen], family)]
        terms, free = ["total", "age", "t"], data.y != 1
        return [
            fit(data, data.y == 1, terms, w),
            fit(data[free], data.y[free] == 2, terms, w[free]),
        ]

    def standardised(self, data, fits, plan):
        people, risk, free, curve = data[data.t == 0], 0, 1, []
        for t, total in enumerate(np.cumsum(np.broadcast_to(plan, LAST + 1))):
            linear = [people.assign(t=t, total=total)[b.index] @ b for b in fits]
            if self.final:
                curve = [expit(linear[0]) if self.binary else linear[0]]
            else:
                risk = risk + free * expit(linear[0])
                free = free * expit(-linear[0]) * expit(-linear[1])
                curve.append(risk)
        return [np.average(each, weights=people.f) for each in curve]

    def by_hand(self, data, f=1.0, weights=None):
        """The strategies' curves, and the coefficients. Caps stay where they are at ``f`` = 1."""
        data = with_histories(data).assign(f=f)
        if weights is None:
            weights = self.weights(data)
        if self.truncate:
            weights = self.truncated(data, self.weights(data.assign(f=1.0))).fillna(weights)
        w, plans = weights * data.f, self.strategies.values()
        if self.model:
            fits = self.regressions(data, w)
            return np.array([self.standardised(data, fits, x) for x in plans]), fits[0].to_numpy()
        followers = (self.following(data, plan) for plan in plans)
        return np.array([self.among(data[rows], w[rows]) for rows in followers]), np.zeros(0)
