import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.weightstats import DescrStatsW

import bayes_psmi as bp
from bayes_psmi.tables.table_one import table_one
from tests.cohorts import estimate_on, fixed_frames, mixed_cohort

CONFOUNDERS = ["age", "normal", "bernoulli", "nominal"]
ROLES = {"treatment": "z", "outcome": "y", "confounders": CONFOUNDERS}


def describe(frame, name, level, rows):
    """One row of the table on one completed data set, by pandas and statsmodels."""
    e = smf.logit("z ~ " + " + ".join(CONFOUNDERS), frame).fit(disp=0).predict()
    x = (frame[name] == level) * 1.0 if level else frame[name]
    table = pd.DataFrame({"x": x, "z": frame.z, "one": 1.0})
    table["w"] = np.where(frame.z == 1, 1, e / (1 - e))
    arms = {"treated": table[rows & (table.z == 1)], "control": table[rows & (table.z == 0)]}
    found = {}
    for arm, part in arms.items():
        found[arm] = part.x.mean() * (100 if level else 1)
        found[f"{arm}_sd"] = np.nan if level else part.x.std()
        found[f"{arm}_n"] = part.x.sum() if level else len(part)
    for column, w in (("smd_before", "one"), ("smd_after", "w")):
        means = np.array([DescrStatsW(part.x, part[w]).mean for part in arms.values()])
        variances = [np.cov(part.x, aweights=part[w], ddof=not level) for part in arms.values()]
        found[column] = 100 * abs(means[0] - means[1]) / np.sqrt(np.mean(variances))
    return found


@pytest.mark.parametrize("part", ["all", "observed"])
def test_every_figure_is_the_mean_of_that_in_each_completed_data_set(part):
    data = mixed_cohort(missing=["normal", "bernoulli", "nominal", "z"])
    frames = fixed_frames(data, m=3)
    table = table_one(estimate_on(data, frames, ROLES, estimand="ATT"), part=part)
    levels = [("nominal", level) for level in ("blue", "green", "red")]
    assert list(table.index) == [("age", ""), ("normal", ""), ("bernoulli", "smoker"), *levels]
    for (name, level), row in table.iterrows():
        rows = data[name].notna() | (part == "all")
        expected = pd.DataFrame([describe(frame, name, level, rows) for frame in frames]).mean()
        np.testing.assert_allclose(row[expected.index].astype(float), expected, rtol=1e-5)
        assert row["missing"] == pytest.approx(100 * data[name].isna().mean())
        assert row["statistic"] == ("percent" if level else "mean")


def test_differences_agree_with_balance_under_truncation():
    data = mixed_cohort(missing=["normal"])
    result = estimate_on(data, fixed_frames(data), ROLES, truncate=0.9)
    ours = table_one(result)[["smd_before", "smd_after"]]
    np.testing.assert_allclose(ours, bp.balance(result).summary()[["before", "after"]])


def test_a_formula_gives_the_columns_themselves_and_levels_where_it_asks_for_them():
    data = mixed_cohort()
    table = table_one(bp.analyze(data, "z", "y", "ns(age, df=3) + C(ordinal)"))
    assert table.loc[("age", ""), "treated"] == pytest.approx(data.age[data.z == 1].mean())
    counts = data.ordinal[data.z == 0].value_counts().sort_index()
    assert list(table.loc["ordinal"].index) == ["10", "12", "14", "16"]
    np.testing.assert_allclose(table.loc["ordinal", "control_n"], counts)


def test_a_confounder_that_was_never_imputed_is_described_where_observed():
    data = mixed_cohort()
    data["constant"] = np.where(data.index % 4, 7.0, np.nan)
    row = table_one(bp.analyze(data, "z", "y", ["age", "constant"])).loc[("constant", "")]
    assert list(row[["treated", "treated_sd", "missing", "smd_after"]]) == [7, 0, 25, 0]
    assert row["treated_n"] == data.constant[data.z == 1].count()


def test_a_large_offset_does_not_spoil_the_sd():
    data = mixed_cohort().assign(age=lambda d: d.age + 1e10)
    row = table_one(bp.analyze(data, "z", "y", ["age"])).iloc[0]
    assert row["control_sd"] == pytest.approx(data.age[data.z == 0].std())


def test_bad_arguments_are_refused():
    with pytest.raises(bp.InputError, match="Expected the Result"):
        table_one(mixed_cohort())
    with pytest.raises(bp.InputError, match="part='seen'"):
        table_one(bp.analyze(mixed_cohort(), **ROLES), part="seen")
    with pytest.raises(bp.InputError, match='Add style="journal"'):
        table_one(bp.analyze(mixed_cohort(), **ROLES), min_count=5)


def numbers(cell):
    return [float(text.replace(",", "")) for text in re.findall(r"-?[\d,.]+", cell)]


def test_the_journal_table_agrees_with_statsmodels_before_and_after_weighting():
    data = mixed_cohort(missing=["lognormal"]).assign(lognormal=lambda d: d.lognormal**3)
    frames, names = fixed_frames(data, m=3), ["age", "lognormal", "nominal"]
    table = table_one(estimate_on(data, frames, ROLES | {"confounders": names}), style="journal")
    expected = {}
    for frame in frames:
        e = smf.logit("z ~ " + " + ".join(names), frame).fit(disp=0).predict()
        weightings = {"Before": np.ones(len(e)), "After": np.where(frame.z, 1 / e, 1 / (1 - e))}
        groups = {"Overall": frame.z >= 0, "Treated": frame.z == 1, "Controls": frame.z == 0}
        for stage, weights in weightings.items():
            for group, rows in groups.items():
                part, w = frame[rows], weights[rows]
                red = [
                    (part.nominal == "red").sum(),
                    100 * np.average(part.nominal == "red", weights=w),
                ]
                quartiles = DescrStatsW(part.lognormal, w).quantile([0.5, 0.25, 0.75])
                found = {
                    ("age, mean (SD)", ""): [
                        np.average(part.age, weights=w),
                        np.cov(part.age, aweights=w) ** 0.5,
                    ],
                    ("lognormal, median (IQR)", ""): quartiles.tolist(),
                    ("nominal", "red"): red[stage == "After" :],
                }
                for row, values in found.items():
                    expected.setdefault((row, (f"{stage} weighting", group)), []).append(values)
    for (row, column), values in expected.items():
        cell = table.loc[row, column]
        half = 0.51 * 10.0 ** -len(re.search(r"(?:\.(\d+))?%?\)?$", cell)[1] or "")
        np.testing.assert_allclose(numbers(cell), np.mean(values, axis=0), atol=half, rtol=0)
    gaps = data.lognormal.isna()
    missing = table.loc[("lognormal, median (IQR)", ""), ("Before weighting", "Missing")]
    assert missing == f"{gaps.sum()} ({gaps.mean():.1%})"


def test_labels_come_from_the_user_and_then_from_the_file():
    data = mixed_cohort()
    data.attrs["bayes_psmi"] = {"variable_labels": {"age": "Age", "ordinal": "From the file"}}
    result = bp.analyze(data, "z", "y", ["age", "ordinal"])
    schooling = ["Schooling", {"10": "Ten", "12": "Twelve", 14: "Fourteen", 16: "More", 9: "Few"}]
    labels = {"ordinal": schooling, "z": {1: "Drug", 0: "Placebo"}, "normal": "Not analysed"}
    table = table_one(result, style="journal", labels=labels)["Before weighting"]
    assert ("Age, mean (SD)", "") in table.index
    count = ((data.ordinal == 12) & (data.z == 1)).sum()
    assert numbers(table.loc[("Schooling", "Twelve"), "Drug"])[0] == count


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["age"], "must be a dictionary"),
        ({"agee": "Age"}, "Did you mean 'age'"),
        ({"age": 3}, "must be a label"),
        ({"age": " "}, "must be some text"),
        ({"z": {1: "Drug", 2: "Placebo"}}, "label for 2, which the column never holds"),
        ({"ordinal": {10: "Ten"}}, "no label for 12"),
        ({"nominal": {"red": "blue"}}, "two values the same label"),
    ],
)
def test_labels_that_do_not_fit_are_refused(labels, message):
    result = bp.analyze(mixed_cohort(), "z", "y", ["age", "ordinal", "nominal"])
    with pytest.raises(bp.InputError, match=message):
        table_one(result, style="journal", labels=labels)


def test_the_journal_table_gives_a_grade_by_its_levels():
    data = mixed_cohort()
    table = table_one(bp.analyze(data, "z", "y", ["ordinal"]), style="journal").to_string()
    for count in data.ordinal.value_counts():
        assert f"{count} ({100 * count / len(data):.1f}%)" in table
