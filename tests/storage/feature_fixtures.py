"""Saved results with the features that added names to format 6, and what they held.

    python -m tests.storage.feature_fixtures

That writes only the files that do not exist. A released one is never written again.
"""

import json

import numpy as np

import bayes_psmi as bp
from tests.cohorts import with_gaps
from tests.storage.make_fixture import FOLDER
from tests.treatments.cohorts import arms_cohort

_TIMED = {"outcome": "status", "time": "time", "horizon": 2}
FEATURES = {
    "whole_study": {
        "treatment": "z",
        "eligible": {"Middling": "x2 > -1.5", "Larger": "beds > -1"},
        "secondary": {
            "Level": bp.Outcome("level"),
            "Visits": bp.Outcome("visits", person_time="years"),
        },
        "weighting": bp.Matching(replace=True),
        "estimand": "ATT",
        **_TIMED,
    },
    "arms": {"treatment": bp.Arms("arm", "B", "all"), "treated": "C", "estimand": "ATT", **_TIMED},
    "dose": {"treatment": bp.Dose("dose", "ns(dose, df=2)"), "outcome": "y"},
    "matching": {"treatment": "z", "outcome": "y", "weighting": bp.Matching("full", exact="x3")},
    "learned": {
        "treatment": "z",
        "outcome": "level",
        "weighting": bp.Learned("lasso", 2),
        "augment": "tmle",
    },
    "time_varying": {
        "treatment": bp.TimeVarying(
            "treated", "id", "visit", {"never": 0, "high": "marker > 0", "always": [1, 1, 1]}
        ),
        "outcome": "event",
        "confounders": "age + marker + symptoms + lag(treated)",
        "time": "visit",
        "censoring": "marker + treated",
        "eligible": {"Older": "age > 40"},
    },
}


def visits():
    """Shuffled, with skipped visits and with gaps at baseline."""
    data = bp.datasets.clinic(200, visits=3).drop(columns=["female", "pressure"])
    data["age"] = data["age"].mask(data["id"] % 15 == 0)
    is_between = data["id"].duplicated() & data["id"].duplicated(keep="last")
    return data[~(is_between & (data["id"] % 10 == 0))].sample(frac=1, random_state=0)


def observations(result):
    return {
        "summary": result.summary().loc["MIte"][["estimate", "se"]].values.tolist(),
        "weights": np.asarray(result.weights())[0, -1, :40].tolist(),
        "flow": result.flow().values.tolist(),
    }


if __name__ == "__main__":
    data = with_gaps(arms_cohort(150).round(2), "x1", "beds", share=0.15)
    run = {"confounders": ["x1", "x2"], "draws": 2, "chains": 1, "tune": 30, "thin": 2}
    for name, options in FEATURES.items():
        if not (path := FOLDER / f"format6_{name}.nc").exists():
            own = visits() if isinstance(options["treatment"], bp.TimeVarying) else data
            result = bp.analyze(own, **run | options, cores=1, random_seed=1)
            bp.save(result, path)
            path.with_suffix(".json").write_text(json.dumps(observations(result)))
