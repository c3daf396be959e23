"""What the output gains with several arms, a dose or strategies."""

from collections.abc import Collection
from textwrap import fill
from typing import Any

from bayes_psmi.cli.main_options import TREATMENT_SETTINGS
from bayes_psmi.messages.message import MASK
from bayes_psmi.messages.numbers import p_value_text
from bayes_psmi.results.analysis import Analysis
from bayes_psmi.results.digits import Digits
from bayes_psmi.results.summary import WIDTH, Lines, _aligned
from bayes_psmi.results.together import simultaneous_summary
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.treatments.base import Treatment


def treatment_settings(exposure: Treatment) -> dict[str, Any]:
    """Its switch and that switch's settings, as given or chosen. Two plain arms have none."""
    return {exposure.kind: True, **exposure.settings} if exposure.kind in TREATMENT_SETTINGS else {}


def sizes(study: StudyData) -> dict[str, int]:
    if isinstance(study, LongData):
        return {"rows": int(study.counted.sum()), "people": study.size}
    return {"rows": study.size}


def simultaneous_text(analysis: Analysis, hidden: Collection[str]) -> str:
    """The effects in the order of the printed result, without the figures of the ``hidden``."""
    kind, table, digits = analysis.study.kind, simultaneous_summary(analysis), Digits.of([analysis])
    rows: Lines = []
    for label in filter(table.index.__contains__, analysis.study.printed):
        row: Any = table.loc[label]
        figures = (*digits(kind, label).figures(row), p_value_text(row["p_value"]))
        rows.append((kind.title(label), *((MASK, "", "") if label in hidden else figures)))
    heading = (
        f"Simultaneous {100 * analysis.options.ci_prob:g}% intervals and p-values, which hold for "
        "all the contrasts of one measure together:"
    )
    return "\n".join([fill(heading, WIDTH), "", *_aligned(rows)])
