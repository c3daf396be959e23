"""Two imputation models for one column, compared by leave-one-out cross-validation (LOO).

Run ``python examples/compare_models.py``. docs/guides/own-model.md says when LOO applies.
"""

from typing import Any

import arviz as az
import pymc as pm

import bayes_psmi as bp


def with_log_likelihood(study: bp.Study, family: str) -> Any:
    model = bp.ImputationModel(study, families={"income": family})
    idata = model.sample(250, random_seed=1).idata
    if pm.__version__.startswith("5"):  # which takes an InferenceData, and not a DataTree
        idata = az.from_datatree(idata)
    return pm.compute_log_likelihood(
        idata, var_names=["income_observed"], model=model.pymc, progressbar=False
    )


def main() -> None:
    study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["sex", "race", "age", "income"])
    # Is one set of odds ratios enough for all twelve income bands, or does each need its own?
    fits = {family: with_log_likelihood(study, family) for family in ("ordinal", "nominal")}
    print(az.compare(fits).iloc[:, :7].to_string())


if __name__ == "__main__":
    main()
