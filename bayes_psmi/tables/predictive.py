"""Whether the imputation model fits the incomplete columns."""

import pandas as pd

from bayes_psmi.checks.predictive import check_fit, matters
from bayes_psmi.messages import InputError
from bayes_psmi.numerics.arrays import one_blas_thread
from bayes_psmi.results.result import Result, analysis_of


def check_imputations(result: Result) -> pd.DataFrame:
    """Check how the imputation model fits each imputed column, the treatment and the outcomes.

    This is a posterior predictive check, on up to 100 imputations: each completed column is
    compared with replicates that are simulated from its submodel.

    Parameters
    ----------
    result
        An analysis whose missing values were imputed by this package.

    Returns
    -------
    pandas.DataFrame
        A row for each column. ``distance`` is the largest difference between the distribution
        functions of the completed column and of a replicate, and ``expected`` is that between two
        replicates. For a binary treatment or outcome, the distance is the largest cumulative
        residual, along its linear predictor and each incomplete confounder. ``p_value`` is how
        often the second distance is the larger. ``suggestion`` is empty unless the fit is clearly
        and noticeably bad. ``matters`` says that the fit is bad and that the effect depends on it,
        which makes it a warning.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> options = {"draws": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
    >>> result = bp.analyze(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"], **options)
    >>> "income" in bp.check_imputations(result).index
    True
    """
    analysis = analysis_of(result)
    imputations = analysis.imputations
    if imputations.model is None:
        raise InputError(
            "This result has no imputation model to check: its data were complete, or were "
            "imputed elsewhere."
        )
    with one_blas_thread():
        fits = check_fit(imputations, draws=100)
        rows = [
            vars(fit)
            | {
                "suggestion": str(fit.suggestion),
                "matters": matters(imputations, analysis.estimator, fit),
            }
            for fit in fits
        ]
    return pd.DataFrame(rows).set_index("column")
