"""Data that come with the package."""

from importlib.resources import files

import pandas as pd

from bayes_psmi.datasets.clinic_visits import clinic

__all__ = ["clinic", "nhefs"]


def nhefs(*, follow_up: bool = False) -> pd.DataFrame:
    """1,629 smokers of the NHANES I Epidemiologic Follow-up Study, first seen in 1971-75.

    ``qsmk`` is 1 for those who had quit by 1982. The outcomes are ``death`` by 1992 and
    ``wt82_71``, the weight gained by 1982 in kg (63 missing). The other 13 columns are
    confounders measured at baseline. ``education``, ``exercise`` and ``active`` are categorical.
    ``income`` (62 missing), ``cholesterol`` (16), ``price71`` (92) and ``hbp`` (791; coded 2 in
    the source) have gaps.

    Source: US National Center for Health Statistics; extract by Hernán and Robins, *Causal
    Inference: What If* (2020), as distributed with causallib 0.10.0. The NCHS allows statistical
    use only, and no attempt to identify anyone.

    Parameters
    ----------
    follow_up
        Add ``months``: from January 1983 to the month of death, or 120 for those still alive at
        the end of 1992.

    Returns
    -------
    DataFrame
        One row for each person.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> bp.datasets.nhefs(follow_up=True).shape
    (1629, 17)
    """
    with files(__name__).joinpath("nhefs.csv").open("rb") as file:
        data = pd.read_csv(file)
    if not follow_up:
        del data["months"]
    data["hbp"] = data["hbp"].where(data["hbp"] != 2)
    return data.astype(dict.fromkeys(["education", "exercise", "active"], "category"))
