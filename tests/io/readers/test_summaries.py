"""Rows of statistics under the data. pandas computes them, and the table without them is right."""

import re

import numpy as np
import pandas as pd
import pytest

import bayes_psmi as bp
from bayes_psmi.io.readers import delimited, read_table


def cohort(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "drug": rng.choice(["yes", "no"], rows),
            "death": rng.binomial(1, 0.3, rows),
            "age": rng.integers(30, 80, rows),
            "bmi": rng.normal(26, 4, rows).round(1),
        }
    )


def codes(frame):
    return [note["code"] for note in frame.attrs["bayes_psmi"]["notes"] if note["warning"]]


@pytest.fixture(params=["csv", "streamed", "decimal commas", "xlsx"])
def saved(request, write, workbook, monkeypatch):
    def saved(data, below):
        rows = [list(data), *data.astype(object).to_numpy().tolist(), *below]
        if request.param == "xlsx":
            return workbook(data=rows)
        monkeypatch.setattr(delimited, "STREAM_FROM", 0 if request.param == "streamed" else 10**9)
        cells = [[round(x, 3) if isinstance(x, float) else x for x in row] for row in rows]
        text = "\n".join(",".join(map(str, row)) for row in cells)
        commas = request.param == "decimal commas"
        return write(text.replace(",", ";").replace(".", ",") if commas else text)

    return saved


@pytest.mark.parametrize(
    "statistics",
    ["mean", "sum", "std", "count", "mean std", "median mean", "count mean std min median max"],
)
@pytest.mark.parametrize("label", ["", "Kennzahl", None])
def test_rows_of_statistics_are_left_out(saved, statistics, label):
    data = cohort()
    below = data.drop(columns="drug").agg(statistics.split()).to_numpy().tolist()
    if label is None:
        data = data.drop(columns="drug")
    frame = read_table(saved(data, below if label is None else [[label, *row] for row in below]))
    assert frame.to_dict("list") == data.to_dict("list")
    assert codes(frame) == ["summary_rows"]


def test_a_row_may_mix_statistics_and_skip_columns(saved):
    data = cohort()
    for row in (["", int(data.death.sum()), data.age.mean(), ""], ["", data.death.mean(), "", ""]):
        assert len(read_table(saved(data, [row]), columns=["drug", "bmi"])) == len(data)


def test_a_row_that_may_be_a_person_is_kept_with_a_warning(saved):
    data = cohort(301)
    medians = ["", *data.drop(columns="drug").median()]
    for row in (medians, ["", 0.9, 41.37, 22.0], ["no", 0.9, 41.37, 22.0]):
        frame = read_table(saved(data, [row]))
        assert (len(frame), codes(frame)) == (302, ["possible_total_row"])


@pytest.mark.parametrize("rows", [8, 30, 250])
def test_people_are_never_left_out(write, rows):
    for seed in range(30):
        data = cohort(rows, seed).sort_values(["death", "age"][seed % 2])
        data.iloc[-1, 0] = None
        frame = read_table(write(data.iloc[:, seed % 3 // 2 :].to_csv(index=False)))
        assert len(frame) == rows


@pytest.mark.parametrize("strays", [[0.3012], [0.5], [1.1], [-0.2], [240], [2], [9], [40, 55, 300]])
def test_a_binary_outcome_with_stray_values_gets_a_warning(strays):
    data = cohort().astype({"death": float})
    data.loc[100 : 99 + len(strays), "death"] = strays
    result = bp.analyze(data, "drug", "death", ["age"], cores=1, progressbar=False)
    assert re.search("'death' has (only the values|9)", " ".join(result.warnings))
