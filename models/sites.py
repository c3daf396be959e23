"""A hierarchical imputation model for a cohort drawn from several sites.

The built model gives each site a free coefficient. Here the sites' mean BMIs are partly pooled,
so a site that seldom measured BMI borrows from the others. Run the file to plug it in.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_psmi as bp


def site_effects(name, site, scale):
    """Each row's site effect, drawn from a common normal."""
    spread = pm.HalfNormal(f"{name}_site_sd", scale)
    return spread * pm.Normal(f"{name}_site", dims="site")[site]


def build(data):
    site, names = pd.factorize(data.site, sort=True)
    with pm.Model(coords={"site": names}) as model:
        mu = pm.Normal("bmi_mean", 27, 5) + site_effects("bmi", site, 3)
        bmi = pm.Normal("bmi", mu, pm.HalfNormal("bmi_sigma", 5), observed=data.bmi)
        excess = (bmi - 27) / 4

        # The treatment and the outcome must both be in the model, with the score's terms.
        a = pm.Normal("treated_coef", 0, 2.5, shape=2)
        log_odds = a[0] + a[1] * excess + site_effects("treated", site, 1)
        pm.Bernoulli("treated", logit_p=log_odds, observed=data.treated)

        b, z = pm.Normal("change_coef", 0, 5, shape=4), data.treated.to_numpy()
        mean = b[0] + b[1] * excess + z * (b[2] + b[3] * excess) + site_effects("change", site, 1)
        pm.Normal("change", mean, pm.HalfNormal("change_sigma", 2.5), observed=data.change)
    return model


def simulate(n, seed, sites=8):
    """The true mean difference is -2. Sites differ in how often they measure BMI."""
    rng = np.random.default_rng(seed)
    site = rng.integers(sites, size=n)
    by_site = rng.normal(size=(3, sites))[:, site]
    bmi = 27 + 2 * by_site[0] + 3.5 * rng.normal(size=n)
    treated = 1 * (rng.logistic(size=n) < 0.15 * (bmi - 27) + 0.4 * by_site[1])
    change = -2 * treated + 0.25 * (bmi - 27) + 0.5 * by_site[2] + rng.normal(size=n)
    bmi[rng.random(n) < 0.7 * site / sites] = np.nan
    names = [f"site {number + 1}" for number in site]
    return pd.DataFrame({"site": names, "bmi": bmi, "treated": treated, "change": change})


def main(n=800, draws=250, tune=1000, chains=4, **options):
    data = simulate(n, seed=1)
    options = {"target_accept": 0.95, "random_seed": 1, **options}
    idata = pm.sample(draws, tune=tune, chains=chains, model=build(data), **options)
    study = bp.Study(data, treatment="treated", outcome="change", confounders=["site", "bmi"])
    imputations = bp.Imputations.from_idata(study, idata, variables={"bmi": "bmi_unobserved"})
    return bp.estimate(imputations)


if __name__ == "__main__":
    print(main())
