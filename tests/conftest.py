import pytest

import bayes_psmi as bp
from tests.cohorts import QUICK, ROLES, paper_cohort


@pytest.fixture(scope="session")
def paper_result():
    return bp.analyze(paper_cohort(), **ROLES, **QUICK | {"draws": 30})


@pytest.fixture
def no_sampling(monkeypatch):
    """Fail the test if the sampler is started."""

    def refuse(*args, **kwargs):
        pytest.fail("sampling was started")

    monkeypatch.setattr("bayes_psmi.imputation.run.runner.Runner.finish", refuse)


@pytest.fixture
def interpreted():
    """Have PyMC evaluate graphs in Python, which for a few hundred draws beats compiling them."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
