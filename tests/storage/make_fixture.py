"""Write the fixture of the current format: ``python -m tests.storage.make_fixture``.

A fixture stands for users' files. Once its format is released, never write it again.
"""

import json
from pathlib import Path

from bayes_psmi.cli.spelling import Flags
from bayes_psmi.io.saved.container import FORMAT
from bayes_psmi.io.saved.saving import save
from bayes_psmi.results.result import analysis_of
from tests.storage.samples import FAMILIES, survey_result

FOLDER = Path(__file__).parent / "fixtures"


def observations(result, columns=FAMILIES):
    """What a user sees of a result, taken here before it is saved."""
    return {
        "summary": result.summary().to_dict("list"),
        "notes": result.notes,
        "warnings": result.warnings,
        "versions": analysis_of(result).versions,
        "last_completed": result.imputations.completed(-1)[columns][:30].to_dict("list"),
    }


def typed_notes(result):
    """Each note's code, and its words in the command's voice under ``min_count``."""
    voice = Flags(withholds=True)
    return [[note.code, voice.say(note.message)] for note in analysis_of(result).notes]


if __name__ == "__main__":
    result = survey_result()
    save(result, FOLDER / f"format{FORMAT}.nc")
    seen = observations(result, ["x1", "beds"]) | {"typed": typed_notes(result)}
    (FOLDER / f"format{FORMAT}.json").write_text(json.dumps(seen) + "\n")
