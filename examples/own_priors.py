"""The four stages one by one, with an expert's prior, and two estimands from the same imputations.

Run ``python examples/own_priors.py``. docs/guides/priors.md explains the priors.
"""

import bayes_psmi as bp


def main() -> None:
    confounders = "sex + ns(age, df=3) + smokeyrs + income + log(cholesterol) + hbp"
    study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", confounders)

    # High blood pressure is thought to raise the odds of death by about half: log(1.5) = 0.4.
    priors = bp.Priors(terms={("death", "hbp"): bp.Prior("Normal", mu=0.4, sigma=0.3)})
    model = bp.ImputationModel(study, priors=priors)
    print(model)

    imputations = model.sample(random_seed=1)
    for estimand in ("ATE", "ATT"):
        print(f"\n{bp.estimate(imputations, estimand=estimand)}")


if __name__ == "__main__":
    main()
