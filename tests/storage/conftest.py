import pytest

from tests.storage.samples import sampled_result


@pytest.fixture(scope="session")
def sampled():
    return sampled_result()
