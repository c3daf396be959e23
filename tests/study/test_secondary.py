"""On the same completed data, a secondary outcome is analysed as it would be as primary."""

import pandas as pd
import pytest

import bayes_psmi as bp
from tests.cohorts import ROLES, entered_late, fixed_frames, survey_cohort, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
SECONDARY = {
    "Level": bp.Outcome("level"),
    "Visits": bp.Outcome("visits", person_time="years"),
    "First": bp.Outcome("cause", event=1, time="time"),
    "Second": bp.Outcome("cause", event=2, time="time"),
}


def imputations(data, **roles):
    return bp.Imputations.from_frames(bp.Study(data, **ROLES | roles), fixed_frames(data, 3))


@pytest.mark.parametrize("label", SECONDARY)
@pytest.mark.parametrize("is_survey", [False, True])
def test_it_is_analysed_as_if_it_were_primary(label, is_survey, tmp_path):
    data = with_gaps(entered_late(survey_cohort(), None), "x1", "level")
    data["weight"] *= data.x2 > -1
    design = {"cluster": "site", "sampling_weights": "weight"} if is_survey else {}
    own = dict(vars(SECONDARY[label]))
    own |= {"outcome": own.pop("column"), "entry": "entry" if own["time"] else None}
    all_of_them = imputations(data, secondary=SECONDARY, entry="entry", **design)
    found = bp.estimate(all_of_them, outcome=label, estimand="ATT")
    expected = bp.estimate(imputations(data, **own, **design), estimand="ATT")
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    loaded = bp.load(bp.save(found, tmp_path / "r.nc"))
    assert loaded.outcome == label
    pd.testing.assert_frame_equal(loaded.reestimate().summary(), expected.summary())
    assert loaded.reestimate(outcome=None).outcome == "y"


def test_reestimate_changes_only_what_is_named():
    data = with_gaps(survey_cohort(), "x1")
    imputed = imputations(data, outcome="status", time="time", secondary=SECONDARY)
    options = {"ci_prob": 0.9, "truncate": 0.95, "ties": "efron", "censoring": "x2", "start": 0.5}
    first = bp.estimate(imputed, **options)
    same = options | {"horizon": first.horizon}
    found = first.reestimate(estimand="ATO").summary()
    pd.testing.assert_frame_equal(found, bp.estimate(imputed, estimand="ATO", **same).summary())
    untimed = first.reestimate(outcome="Level")
    assert untimed.horizon is None
    found = untimed.reestimate(outcome="Second").summary()
    pd.testing.assert_frame_equal(found, bp.estimate(imputed, outcome="Second", **same).summary())
    with pytest.raises(bp.InputError, match="only a time to an event has a horizon"):
        first.reestimate(outcome="Level", horizon=2)
    with pytest.raises(bp.InputError, match="'chains' is not an option of estimate"):
        first.reestimate(chains=5)


def test_a_horizon_waits_for_the_outcome_that_has_a_time(tmp_path):
    data = survey_cohort()
    result = bp.analyze(data, **ROLES, secondary=SECONDARY, horizon=2)
    assert bp.load(bp.save(result, tmp_path / "r.nc")).reestimate(outcome="First").horizon == 2
    with pytest.raises(bp.InputError, match=r"secondary outcome 'First'.*past the follow-up"):
        bp.analyze(data, **ROLES, secondary=SECONDARY, horizon=200)
    with pytest.raises(bp.InputError, match="Choose from 'y', 'Level'"):
        result.reestimate(outcome="Levels")


@pytest.mark.parametrize(
    ("secondary", "message"),
    [
        (["level"], "must give each outcome a label"),
        ({"y": "level"}, "primary outcome goes by that name"),
        ({"A": "y"}, "already an outcome"),
        ({"A": "x1"}, "as a secondary outcome and a confounder"),
        ({"A": "levle"}, "secondary outcome 'A'.*no column 'levle'"),
        ({"A": bp.Outcome("status", time="x2")}, "time and a confounder"),
        ({"A": bp.Outcome("status", time="beds")}, "secondary outcome 'A'.*is negative"),
        ({"A": SECONDARY["First"], "B": SECONDARY["First"]}, "needs another event"),
    ],
)
def test_bad_outcomes_are_refused(secondary, message):
    with pytest.raises(bp.InputError, match=message):
        bp.Study(survey_cohort(), **ROLES, secondary=secondary)
