"""Analyses of several arms and of a dose, as functions of sampling weights that may be complex."""

import numpy as np
from scipy.optimize import approx_fprime

from tests.oracles import cox, newton, with_intercept


def root(equations, size):
    """The Jacobian need only be near, since the equations alone decide where Newton's steps end."""

    def with_jacobian(theta):
        return equations(theta), approx_fprime(theta.real, lambda t: equations(t).real)

    return newton(with_jacobian, size)


def arm_weights(x, arms, s, estimand, weighting, focal=2):
    """With each row's share in the target population. ``arms`` is rows x arms."""
    count, members = arms.shape[1], s * (arms[:, focal] if estimand == "ATT" else 1)
    if weighting == "entropy":
        total = 0
        for arm in arms.T:
            a = root(lambda a, arm=arm: x.T @ (s * arm * np.exp(x @ a) - members), x.shape[1])
            total = total + s * arm * np.exp(x @ a)
        return total, members

    def fitted(theta):
        odds = np.exp(np.c_[np.zeros(len(x)), x @ theta.reshape(x.shape[1], -1)])
        e = odds / odds.sum(1, keepdims=True)
        least = e[np.arange(len(e)), e.real.argmin(1)]
        h = {"ATE": 1, "ATT": e[:, focal], "ATO": 1 / (1 / e).sum(1), "ATM": least}[estimand]
        return e, s * h / (e * arms).sum(1), s * h

    def equations(theta):
        e, w, _ = fitted(theta)
        if weighting == "cbps":
            return (x.T @ (w[:, None] * (arms[:, 1:] - arms[:, :1]))).ravel()
        return (x.T @ (s[:, None] * (arms - e)[:, 1:])).ravel()

    _, w, tilt = fitted(root(equations, x.shape[1] * (count - 1)))
    return w, members if estimand in ("ATE", "ATT") else tilt


def dose_weights(x, dose, s, weighting):
    def centred(v):
        return v - s @ v / s.sum()

    if weighting == "entropy":
        terms, d = centred(x[:, 1:]), centred(dose)
        f = np.c_[terms, d, terms * d[:, None]]
        return s * np.exp(f @ root(lambda a: f.T @ (s * np.exp(f @ a)), f.shape[1]))

    def density(errors):
        variance = s @ errors**2 / s.sum()
        return np.exp(-(errors**2) / (2 * variance)) / np.sqrt(variance)

    return (
        s
        * density(centred(dose))
        / density(dose - x @ np.linalg.solve(x.T * s @ x, x.T * s @ dose))
    )


def glm(x, y, w, mean, exposure=1):
    return root(lambda b: x.T @ (w * (y - exposure * mean(x @ b))), x.shape[1])


def expit(eta):
    return 1 / (1 + np.exp(-eta))


def counting(data, status, cause):
    """Who is at risk and who fails, rows x times, at the times of any event."""
    time = data["time"].to_numpy()
    times = np.unique(time[data[status] > 0])
    fails = (time[:, None] == times) & (data[status].to_numpy() == cause)[:, None]
    return times, 1.0 * (time[:, None] >= times), 1.0 * fails


def of_arms(data, roles, s, estimand="ATE", weighting="logistic", augment=False):
    """Each arm's mean and, for a time to an event, then the log hazard ratios against the first."""
    x, y = with_intercept(data, ["x1", "x2"]), data[roles["outcome"]].to_numpy()
    arms = 1.0 * (data["arm"].to_numpy()[:, None] == np.array(sorted(set(data["arm"]))))
    w, tilt = arm_weights(x, arms, s, estimand, weighting)
    if "time" in roles:
        times, at_risk, fails = counting(data, roles["outcome"], 1)
        ends = fails + counting(data, roles["outcome"], 2)[2]
        risks, early = [], times <= roles["horizon"]
        for own in arms.T * w:
            hazard, any_hazard = (
                own @ z[:, early] / (own @ at_risk[:, early]) for z in (fails, ends)
            )
            risks.append(np.cumprod(np.r_[1, 1 - any_hazard[:-1]]) @ hazard)
        return np.r_[risks, cox(arms[:, 1:], w[:, None] * at_risk, w[:, None] * fails)[0]]
    if not augment:
        time = data["years"].to_numpy() if "person_time" in roles else 1
        return (w * y) @ arms / ((w * time) @ arms)
    mean = expit if roles["outcome"] == "y" else np.positive
    m = np.array([mean(x @ glm(x, y, s * arm, mean)) for arm in arms.T])
    return m @ tilt / tilt.sum() + ((y - m) * arms.T) @ w / (w @ arms)


def of_dose(data, roles, s, at, weighting="logistic"):
    """The same at each dose, on a quadratic curve."""
    dose, y = data["dose"].to_numpy(), data[roles["outcome"]].to_numpy()
    w = dose_weights(with_intercept(data, ["x1", "x2"]), dose, s, weighting)
    x, points = (np.vander((np.array(d) - 10) / 3, 3, increasing=True) for d in (dose, at))
    if "time" not in roles:
        mean = {"y": expit, "level": np.positive, "visits": np.exp}[roles["outcome"]]
        time = data["years"].to_numpy() if "person_time" in roles else 1
        return mean(points @ glm(x, y, w, mean, time))
    hazards, ratios = [], []
    for cause in range(1, y.max() + 1):
        times, at_risk, fails = counting(data, roles["outcome"], cause)
        b, baseline = cox(x[:, 1:], w[:, None] * at_risk, w[:, None] * fails)
        hazards.append(np.outer(np.exp(points[:, 1:] @ b), baseline[times <= roles["horizon"]]))
        ratios.append((points[1:] - points[0])[:, 1:] @ b)
    total = sum(hazards)
    free = np.exp(-np.c_[np.zeros(len(at)), total.cumsum(1)])
    return np.r_[(-np.diff(free) * hazards[0] / total).sum(1), ratios[0]]
