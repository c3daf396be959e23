"""What was saved with each feature that added names to the format opens as it was."""

import json

import numpy as np
import pytest

import bayes_psmi as bp
from tests.storage.feature_fixtures import FEATURES, observations
from tests.storage.make_fixture import FOLDER


@pytest.mark.filterwarnings("ignore::bayes_psmi.AnalysisWarning")
@pytest.mark.parametrize("name", FEATURES)
def test_it_opens_with_its_weights_and_gives_its_estimates_again(name):
    path = FOLDER / f"format6_{name}.nc"
    result, expected = bp.load(path), json.loads(path.with_suffix(".json").read_text())
    for found in map(observations, (result, result.reestimate())):
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-5)
