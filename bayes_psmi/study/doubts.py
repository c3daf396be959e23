"""All that the observed data alone give reason to doubt, before any sampling."""

from collections.abc import Iterator

from bayes_psmi.messages import Note
from bayes_psmi.study.applicability import unadjusted_gates
from bayes_psmi.study.codings import lone_values, status_notes
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.identifiers import identifier_doubts
from bayes_psmi.study.left_out import left_out_notes
from bayes_psmi.study.outliers import outlier_doubts
from bayes_psmi.study.overlap import overlap_notes
from bayes_psmi.study.repeats import repeat_doubts
from bayes_psmi.study.skips import skip_doubts
from bayes_psmi.study.survey import cluster_doubts


def data_doubts(study: StudyData) -> Iterator[Note]:
    yield from left_out_notes(study)
    yield from unadjusted_gates(study)
    yield from lone_values(study.columns)
    yield from cluster_doubts(study.sampling, study.exposure)
    yield from list(repeat_doubts(study)) or _identifier_doubts(study)
    for label in study.outcomes:
        yield from status_notes(study.focused(label))
    yield from outlier_doubts(study)
    yield from skip_doubts(study, [*study.conditions, *study.detection_limits])
    yield from overlap_notes(study)


def _identifier_doubts(study: StudyData) -> Iterator[Note]:
    if study.sampling.clusters is None:
        frame = study.table.shared
        unused = frame.loc[:, ~frame.columns.isin(study.table.analysed)]
        yield from identifier_doubts(unused, frame[list(study.confounders)])
