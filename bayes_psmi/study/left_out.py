"""What becomes of the gaps in a confounder that was left out of the score as redundant."""

from collections.abc import Iterator

from bayes_psmi.formula.derived import Derived, derived_columns
from bayes_psmi.messages import Note, remark, say
from bayes_psmi.study.data import StudyData


def derived_confounders(study: StudyData) -> dict[str, Derived]:
    """Those whose gaps can be computed from the confounders that stayed."""
    return derived_columns(_left_out(study), study.design, study.columns)


def left_out_notes(study: StudyData) -> Iterator[Note]:
    derived = derived_confounders(study)
    for name in _left_out(study):
        gaps = say("Column {x:column} has {n:count|missing value}", x=name, n=study.missing[name])
        if name not in derived:
            yield remark(
                "not_imputed",
                "{gaps}. It is not imputed by the model, since the propensity score does not use "
                "it.",
                gaps=gaps,
            )
            continue
        caution = (
            " As a difference of imputed values, it can fall outside its observed range. If one "
            "of these columns is the sum of the others, list that one last."
        )
        yield remark(
            "derived_column",
            "{gaps}. Where it is missing, it is computed from {sources:columns} in each completed "
            "data set.{caution}",
            gaps=gaps,
            sources=derived[name].sources,
            caution=caution * derived[name].is_difference,
        )


def _left_out(study: StudyData) -> list[str]:
    kept, missing = study.modelled.score_variables, study.missing
    return [name for name in study.confounders if name in missing and name not in kept]
