"""The estimators again, from their definitions, sharing no code with the package."""

import numpy as np
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

TILTS = {
    "ATE": np.ones_like,
    "ATT": lambda e: e,
    "ATC": lambda e: 1 - e,
    "ATO": lambda e: e * (1 - e),
    "ATM": lambda e: np.minimum(e, 1 - e),
}


def logit_fit(x, z):
    return sm.Logit(np.asarray(z), np.asarray(x)).fit(disp=0, tol=1e-12)


def with_intercept(frame, names):
    return np.column_stack([np.ones(len(frame)), frame[names].to_numpy(float)])


def weights(e, z, estimand="ATE", cap=np.inf):
    return np.minimum(TILTS[estimand](e) / np.where(z == 1, e, 1 - e), cap)


def means(y, z, w):
    return np.array([np.average(y[z == arm], weights=w[z == arm]) for arm in (1, 0)])


def stacked(x, z, y, estimand="ATE", cap=np.inf):
    """``(mu1, mu0)`` and their covariance, from estimating equations and a numerical Jacobian."""
    a = logit_fit(x, z).params
    theta = np.append(a, means(y, z, weights(expit(x @ a), z, estimand, cap)))

    def equations(theta):
        e = expit(x @ theta[:-2])
        w = weights(e, z, estimand, cap)
        own = [w * z * (y - theta[-2]), w * (1 - z) * (y - theta[-1])]
        return np.column_stack([x * (z - e)[:, None], *own])

    bread = np.linalg.inv(approx_fprime(theta, lambda t: equations(t).sum(0), 1e-7, centered=True))
    psi = equations(theta)
    return theta[-2:], (bread @ psi.T @ psi @ bread.T)[-2:, -2:]


def paper_terms(x, z, y, e):
    """The ATE risk difference, ``V_un`` and ``v`` of Leyrat et al.'s Appendix 1."""
    w = weights(e, z)
    mu1, mu0 = means(y, z, w)
    p1, p0 = w * z * (y - mu1) / (w @ z), w * (1 - z) * (y - mu0) / (w @ (1 - z))
    return mu1 - mu0, np.sum(p1**2 + p0**2), x.T @ (p1 * (1 - e) + p0 * e)


# From here on, everything is a plain function of the rows' sampling weights ``s``, on dense arrays
# of rows x times. It also takes complex weights, which gives derivatives without rounding error.


def newton(equations, size):
    """The root of ``equations``, which returns their values and their Jacobian."""
    theta = np.zeros(size)
    for _ in range(100):
        values, jacobian = equations(theta)
        step = np.linalg.solve(jacobian, values)
        theta = theta - step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            return theta
    raise AssertionError("the oracle did not converge")


def logistic_fit(x, y, s):
    def equations(a):
        e = 1 / (1 + np.exp(-x @ a))
        return x.T @ (s * (y - e)), -(x.T * (s * e * (1 - e))) @ x

    return 1 / (1 + np.exp(-x @ newton(equations, x.shape[1])))


def fitted_weights(x, z, s, estimand="ATE", weighting="logistic"):
    """Each row's final weight, and its share in the target population."""
    members = {"ATE": s, "ATT": s * z, "ATC": s * (1 - z)}.get(estimand)
    if weighting == "logistic":
        e = logistic_fit(x, z, s)
        tilt = s * TILTS[estimand](e)
        return tilt / np.where(z == 1, e, 1 - e), tilt if members is None else members
    if weighting == "entropy":

        def matched(own):
            def equations(a):
                w = own * np.exp(x @ a)
                return x.T @ (w - members), (x.T * w) @ x

            return own * np.exp(x @ newton(equations, x.shape[1]))

        return matched(s * z) + matched(s * (1 - z)), members
    treated, controls = {"ATE": (1, 1), "ATT": (1, 0), "ATC": (0, 1)}[estimand]

    def parts(a):
        return s * z * controls * np.exp(-x @ a), s * (1 - z) * treated * np.exp(x @ a)

    def equations(a):
        one, zero = parts(a)
        return x.T @ ((2 * z - 1) * members + one - zero), -(x.T * (one + zero)) @ x

    return members + sum(parts(newton(equations, x.shape[1]))), members


def arm_ratios(top, bottom, z, w):
    return np.array([(w * top)[z == arm].sum() / (w * bottom)[z == arm].sum() for arm in (1, 0)])


def augmented(x, z, y, s, w, tilt):
    found = []
    for own in (z, 1 - z):
        if set(y) == {0, 1}:
            m = logistic_fit(x, y, s * own)
        else:
            m = x @ np.linalg.solve((x.T * (s * own)) @ x, x.T @ (s * own * y))
        found.append(tilt @ m / tilt.sum() + (w * own) @ (y - m) / (w @ own))
    return np.array(found)


def cox(x, at_risk, events):
    """Coefficients and Breslow's hazards, from the weights at risk and failing, rows x times."""

    def equations(b):
        masses = at_risk * np.exp(x @ b)[:, None]
        shares, deaths = masses / masses.sum(0), events.sum(0)
        centres = x.T @ shares
        information = (x.T * (shares @ deaths)) @ x - (centres * deaths) @ centres.T
        return x.T @ events.sum(1) - centres @ deaths, -information

    b = newton(equations, x.shape[1])
    return b, events.sum(0) / (np.exp(x @ b) @ at_risk)


def censoring_weights(time, cause, x, s, times, until):
    """Rows x times, from the censoring before ``until``. At a tie, events come first."""
    grid = np.unique(time[(cause == 0) & (time < until)])
    censored = (time[:, None] == grid) & (cause == 0)[:, None]
    outlasted, tied, width = time[:, None] > grid, censored.sum(0) > 1, x.shape[1]
    start = np.log(censored.sum(0) / (censored | outlasted).sum(0))

    def hazards(theta):
        return np.exp((x @ theta[:width])[:, None] + start + theta[width:])

    def equations(theta):
        """A tied time has the likelihood ``1 - exp(-u)``, and any other ``u exp(-u)``."""
        u = hazards(theta)
        slope = np.where(tied, u / np.expm1(u), 1 - u)
        bend = np.where(tied, slope * (1 - slope - u), -u)
        first, second = (s[:, None] * (censored * k - outlasted * u) for k in (slope, bend))
        cross = x.T @ second
        hessian = np.block([[(x.T * second.sum(1)) @ x, cross], [cross.T, np.diag(second.sum(0))]])
        return np.append(x.T @ first.sum(1), first.sum(0)), hessian

    return np.exp(hazards(newton(equations, width + grid.size)) @ (grid[:, None] < times))


def survival(time, cause, z, w, horizon, censoring=None, s=None, until=None):
    """Each arm's risk of cause 1 and time lost to it, and the log hazard ratio."""
    risks, lost, times = [], [], np.unique(time[cause > 0])
    plain = w[:, None] * (time[:, None] >= times)
    at_risk, now = plain.copy(), time[:, None] == times
    for arm in (z == 1, z == 0):
        if censoring is not None:
            last = until or time[cause == 1].max()
            own = (time[arm], cause[arm], censoring[arm], s[arm], times, last)
            at_risk[arm] *= censoring_weights(*own)
        total = at_risk[arm].sum(0)
        total = np.where(total == 0, 1, total)
        one, every = (
            (at_risk * now)[arm & kind].sum(0) / total for kind in (cause == 1, cause > 0)
        )
        steps = one * np.append(1, np.cumprod(1 - every)[:-1])
        risks.append(steps @ (times <= horizon))
        lost.append(steps @ np.maximum(horizon - times, 0))
        at_risk[arm] *= plain[arm].sum(0) / total
    log_ratio = cox(1.0 * z[:, None], at_risk, at_risk * now * (cause == 1)[:, None])[0][0]
    return np.array(risks), np.array(lost), log_ratio


def measures(data, outcome, s, w, tilt, x, **options):
    """By name, with ratios as logarithms. ``options`` are those of ``analyze``."""
    z, y = data["z"], data[outcome]
    if "time" in options:
        censoring = data[options["censoring"]][:, None] if "censoring" in options else None
        mu, lost, log_ratio = survival(
            data["time"], y, z, w, options["horizon"], censoring, s, options.get("until")
        )
        found = {"HR": log_ratio, "RMTL": lost[0] - lost[1], "RMST": lost[1] - lost[0]}
    elif options.get("augment"):
        mu, found = augmented(x, z, y, s, w, tilt), {}
    else:
        mu, found = arm_ratios(y, data.get(options.get("person_time"), 1), z, w), {}
    found |= dict.fromkeys(["RD", "MD", "IRD"], mu[0] - mu[1]) | {"mu1": mu[0], "mu0": mu[1]}
    with np.errstate(all="ignore"):
        found |= dict.fromkeys(["RR", "IRR"], np.log(mu[0] / mu[1]))
        return found | {"OR": np.log(mu[0] * (1 - mu[1]) / (mu[1] * (1 - mu[0])))}


def pipeline(frame, outcome, terms, names, **options):
    """The whole analysis, as a function from the sampling weights to the measures ``names``."""
    data = {name: frame[name].to_numpy(float) for name in frame}
    x = with_intercept(frame, terms)
    kind = {name: options[name] for name in ("estimand", "weighting") if name in options}

    def analysis(s):
        found = measures(data, outcome, s, *fitted_weights(x, data["z"], s, **kind), x, **options)
        return np.array([found[name] for name in names])

    return analysis


def influences(analysis, s, units=None):
    """The derivatives in the log weight of each unit, by default a row: units x estimates."""
    units = np.arange(s.size) if units is None else np.asarray(units)
    return (
        np.array([analysis(s * (1 + 1e-20j * (units == u))).imag for u in np.unique(units)]) * 1e20
    )


def survey_variance(totals, strata):
    """For units drawn with replacement within strata, from each unit's total influence."""
    return sum((strata == h).sum() * totals[strata == h].var(0, ddof=1) for h in np.unique(strata))


def on_pooling_scale(table):
    """The estimates of a summary, with ratios as logarithms."""
    found = table["estimate"].to_numpy(copy=True)
    ratio = table.index.get_level_values("measure").isin(["RR", "OR", "HR", "IRR"])
    found[ratio] = np.log(found[ratio])
    return found


BOOK = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2)"
    " + smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)
"""The score of Hernán and Robins, for which the reference values on NHEFS were computed."""


def t_quantile(df):
    return stats.t.ppf(0.975, df)
