import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import estimate_on, fixed_frames, mixed_cohort

DATA = mixed_cohort(600, missing=["normal", "nominal"])
FRAMES = fixed_frames(DATA)
ROLES = {"treatment": "z", "outcome": "y", "confounders": ["age", "normal", "nominal"]}
Z = DATA.z.values


@pytest.fixture(scope="module")
def result():
    return estimate_on(DATA, FRAMES, ROLES)


def difference(x, w, binary=False):
    x, w = np.asarray(x, float), np.asarray(w, float)
    means = [np.average(x[arm == Z], weights=w[arm == Z]) for arm in (1, 0)]
    spreads = [np.cov(x[arm == Z], aweights=w[arm == Z]) for arm in (1, 0)]
    spreads = [p * (1 - p) for p in means] if binary else spreads
    return 100 * abs(means[0] - means[1]) / np.sqrt(np.mean(spreads))


def test_mite_reports_the_mean_and_the_worst_imputation(result):
    balance, weights = bp.balance(result), result.weights().values[0]
    table = balance.summary()
    assert list(table.index) == ["age", "normal", "nominal[blue]", "nominal[green]", "nominal[red]"]
    for term, pick in [
        ("normal", lambda f: f.normal),
        ("nominal[blue]", lambda f: f.nominal == "blue"),
    ]:
        binary = term != "normal"
        before = [difference(pick(frame), np.ones(600), binary) for frame in FRAMES]
        after = [
            difference(pick(frame), w, binary) for frame, w in zip(FRAMES, weights, strict=True)
        ]
        expected = [np.mean(before), np.mean(after), max(before), max(after)]
        assert table.loc[term, :"after_worst"].tolist() == pytest.approx(expected)
    treated = weights[:, Z == 1]
    kish = np.mean(treated.sum(axis=1) ** 2 / (treated**2).sum(axis=1))
    assert balance.sample_size.loc["treated"].tolist() == pytest.approx([Z.sum(), kish])
    assert f"difference after weighting {table.after.max():.1f}%" in str(result)


@pytest.mark.parametrize("method", ["MIps", "MIpar", "MP", "CC"])
@pytest.mark.parametrize("part", ["all", "observed", "imputed"])
def test_other_methods_are_judged_on_the_average_imputation(result, method, part):
    if (method, part) == ("CC", "imputed"):
        with pytest.raises(bp.InputError, match="no imputed values"):
            bp.balance(result, method=method, part=part)
        return
    average = pd.concat([frame.normal for frame in FRAMES], axis=1).mean(axis=1)
    rows = {"all": 1, "observed": DATA.normal.notna(), "imputed": DATA.normal.isna()}[part]
    table = bp.balance(result, method=method, part=part).summary()
    assert table.after["normal"] == pytest.approx(
        difference(average, result.weights(method).values * rows)
    )
    assert np.isnan(table.after["age"]) == (part == "imputed")


def test_overlap_weights_balance_every_term_exactly():
    table = bp.balance(estimate_on(DATA, FRAMES, ROLES, estimand="ATO")).summary()
    assert table.after_worst.max() < 1e-6 < table.before.min()
