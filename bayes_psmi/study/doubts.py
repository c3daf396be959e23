"""All that the observed data alone give reason to doubt, before any sampling."""

from collections.abc import Iterator

from bayes_psmi.errors import Note
from bayes_psmi.study.codings import lone_values
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.overlap import overlap_notes


def data_doubts(study: StudyData) -> Iterator[Note]:
    columns = study.columns
    yield from lone_values(columns)
    yield from overlap_notes(study.design, columns, columns[study.treatment])
