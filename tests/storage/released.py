"""What a released format's file must still show."""

import json

import pandas as pd

import bayes_psmi as bp
from tests.storage.make_fixture import observations, typed_notes


def assert_as_saved(file, *columns):
    """Load a fixture, and hold it to the record beside it. Returns the result."""
    then, old = json.loads(file.with_suffix(".json").read_text()), bp.load(file)
    now = observations(old, *columns)
    for table in ("summary", "last_completed"):
        pd.testing.assert_frame_equal(
            pd.DataFrame(now.pop(table)), pd.DataFrame(then.pop(table)), rtol=1e-9
        )
    if "typed" in then:
        now["typed"] = typed_notes(old)
    assert now == then
    return old
