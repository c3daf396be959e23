"""An outcome whose few whole numbers may be codes, such as 0 alive, 1 relapsed and 2 dead."""

from collections.abc import Iterator

import numpy as np

from bayes_psmi.columns.suspects import plain, suspect_numbers
from bayes_psmi.messages import Note, doubt, listing, remark, voiced
from bayes_psmi.study.data import StudyData

_STATUS = 4
"""So few values are more often a status than a quantity, and get a warning."""
_SCALE = 7
"""Up to so many are more often a rating scale or a count, and get a note."""


def status_notes(study: StudyData) -> Iterator[Note]:
    column, name = study.columns[study.outcome], study.outcome
    codes = column.few_values
    if "MD" not in study.kind.measures or codes is None or codes.size > _SCALE:
        return
    # A 9 beside 0 and 1 has its own warning, as a likely code for a missing value.
    if (codes != np.round(codes)).any() or codes.size - len(suspect_numbers(column.values)) < 3:
        return
    top = str(plain(codes[-1]))
    yield (doubt if codes.size <= _STATUS else remark)(
        "status_codes",
        "Outcome {name:column} has only the values {values:figure}, and was taken as a quantity: "
        "the effect is a difference in its mean. That suits a count or a score, but means nothing "
        "if the numbers are codes for a status. In that case, recode it into two levels for a risk "
        "difference: one status against all the others, as in {example}, or any event against "
        "none. If it is the status at the end of follow-up, name the times with {time=}.",
        name=name,
        values=listing(map(plain, codes), _SCALE),
        example=voiced("data[{x!r}].eq({n:figure}).where(data[{x!r}].notna())", x=name, n=top),
    )
