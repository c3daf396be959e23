"""The tables of variants, which validation, the manual and these tests all read."""

from pathlib import Path

import numpy as np
import pytest

import bayes_psmi as bp
from bayes_psmi.messages.restrictions import RESTRICTIONS
from bayes_psmi.outcomes.base import Sample
from bayes_psmi.study.study import data_of
from tests.cohorts import follow_up_cohort

ROOT = Path(__file__).parents[2]


def test_the_manual_shows_each_restriction():
    def spelled(setting):
        return ", ".join(f"`{setting.spelled(value)}`" for value in setting.values or [""])

    manual = (ROOT / "docs/reference/limits.md").read_text("utf-8")
    for rule in RESTRICTIONS:
        row = f"| {spelled(rule.setting)} | {', '.join(map(spelled, rule.others))} |"
        assert row.replace("`an outcome without time=`", "an outcome without `time=`") in manual


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {}),
        ("years", {}),
        ("visits", {"person_time": "years"}),
        ("status", {"time": "time"}),
        ("cause", {"time": "time", "event": 1}),
    ],
)
def test_influence_values_are_the_derivatives_in_the_log_weights(outcome, options):
    study = data_of(bp.Study(follow_up_cohort(step=0.25), "z", outcome, ["x1"], **options))
    values, rng = {name: c.values for name, c in study.columns.items()}, np.random.default_rng(0)
    sample = Sample(values, values["z"], np.ones(study.rows), horizon=4)
    weights, step = rng.gamma(2, size=study.rows), 1e-6 * rng.normal(size=study.rows)
    up, middle, down = (study.kind.estimate(sample, weights * np.exp(s * step)) for s in (1, 0, -1))
    np.testing.assert_allclose(
        up.parameters - down.parameters, 2 * middle.influence @ step, rtol=1e-5
    )
