"""The imputation model of Leyrat et al.'s simulation, written by hand.

``x2`` is complete; ``x1`` (continuous) and ``x3`` (binary) have gaps. This is the model that
``bp.ImputationModel`` builds for such data. Run the file to plug it into the analysis.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_psmi as bp


def regression(name, predictors):
    """A linear predictor with weakly informative priors."""
    intercept = pm.Normal(f"{name}_intercept", 0, 5)
    coef = pm.Normal(f"{name}_coef", 0, 2.5, shape=len(predictors))
    return intercept + coef @ pm.math.stack(predictors)


def build(data):
    """PyMC turns the gaps of an observed variable ``x1`` into the variable ``x1_unobserved``."""
    mean, sd = data.mean(), data.std(ddof=0)
    x2 = ((data.x2 - mean.x2) / sd.x2).to_numpy()
    with pm.Model() as model:
        sigma = sd.x1 * pm.HalfNormal("x1_sigma", 2.5)
        mu = mean.x1 + sd.x1 * regression("x1", [x2])
        x1 = (pm.Normal("x1", mu, sigma, observed=data.x1) - mean.x1) / sd.x1
        x3 = pm.Bernoulli("x3", logit_p=regression("x3", [x2, x1]), observed=data.x3) - mean.x3

        confounders = [x2, x1, x3]
        pm.Bernoulli("z", logit_p=regression("z", confounders), observed=data.z)

        interaction = pm.Normal("y_interaction", 0, 1, shape=3)
        effect = pm.Normal("y_treatment", 0, 2.5) + interaction @ pm.math.stack(confounders)
        log_odds = regression("y", confounders) + (data.z.to_numpy() - 0.5) * effect
        pm.Bernoulli("y", logit_p=log_odds, observed=data.y)
    return model


def simulate(n, seed):
    """The paper's scenario 7, whose true risk ratio is 2."""
    rng = np.random.default_rng(seed)
    covariance = 0.4 * np.eye(3) + 0.6
    x1, x2, latent = rng.multivariate_normal(np.zeros(3), covariance, n, method="cholesky").T
    x3 = 1.0 * (latent > 0)
    z = 1 * (rng.logistic(size=n) < -1.15 + 0.7 * x1 + 0.6 * x2 + 0.6 * x3)
    y = 1 * (rng.logistic(size=n) < -1.5 + 0.5 * x1 + 0.5 * x2 + 0.3 * x3 + 1.289 * z)
    data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "z": z, "y": y})
    for name in ("x1", "x3"):
        data.loc[rng.logistic(size=n) < -1.3 + z + x2 - 0.4 * y, name] = np.nan
    return data


def main(n=500, draws=250, tune=500, chains=4, **options):
    data = simulate(n, seed=1)
    idata = pm.sample(draws, tune=tune, chains=chains, model=build(data), random_seed=1, **options)
    study = bp.Study(data, treatment="z", outcome="y", confounders=["x1", "x2", "x3"])
    return bp.estimate(bp.Imputations.from_idata(study, idata))


if __name__ == "__main__":
    print(main())
