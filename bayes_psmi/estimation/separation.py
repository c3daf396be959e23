"""Arms that the confounders tell apart completely, so that no weights can join them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.messages import InputError, Message, refusal, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.numerics.logistic import SeparationError
from bayes_psmi.study.data import StudyData


def check_separation(estimator: Estimator) -> None:
    """Refuse, before any sampling, arms that the complete confounders already tell apart."""
    study = estimator.study
    design, columns = study.design, study.columns
    complete = frozenset(columns.keys() - study.lacking.keys())
    known, z = design.columns_within(complete), columns[study.treatment].values
    # Rows on opposite sides of every boundary are found in far fewer than these.
    rows = np.flatnonzero(~np.isnan(z) & study.counted)
    names = np.array(design.names)[known].tolist()
    for subset in (rows[:: 1 + rows.size // 20_000], rows):
        values = {name: column[subset] for name, column in placeholder_values(columns).items()}
        x = design.matrix(values, subset.size)[known]
        try:
            estimator.smooth.weigh(estimator.smooth.task(x, z[subset], subset))
        except SeparationError:
            error = separation_error(study, x, z[subset], names) if subset is rows else None
        except InfeasibleError as failure:
            # Rows whose treatment is yet to be imputed may make the balance possible.
            known_arms = rows.size == study.size
            error = infeasibility_error(estimator, [failure], names, 1) if known_arms else None
        else:
            return
    if error is not None:
        raise error


def separation_error(study: StudyData, x: Array, z: Array, names: list[str]) -> InputError:
    exposure, everything = (
        study.exposure,
        say(
            "the {n:number} columns of the propensity score's design matrix together", n=len(x) - 1
        ),
    )
    arms = dict(zip(exposure.arms, exposure.followers(z) > 0, strict=True))
    if empty := [arm for arm, rows in arms.items() if not rows.any()]:
        return refusal(
            "In at least one completed data set, no eligible row is in the {arm:arm} arm. Widen "
            "the criteria, or leave that arm out.",
            arm=empty[0],
        )
    cause, rows = everything, say("rows")
    for pair in exposure.pairs:
        names_of_pair = [exposure.arms[k] for k in pair]
        first, second = (x[:, arms[arm]] for arm in names_of_pair)
        apart = (first.min(axis=1) > second.max(axis=1)) | (first.max(axis=1) < second.min(axis=1))
        if apart.any() or len(arms) == 2:
            cause = say("{names:columns}", names=np.array(names)[apart].tolist()) or everything
            words = "{n[0]:figure} {x[0]:arm} and {n[1]:figure} {x[1]:arm} rows"
            rows = say(words, n=(first.shape[1], second.shape[1]), x=names_of_pair)
            break
    return refusal(
        "Treatment {name:column} is predicted perfectly by {cause} (separation), so its {rows} "
        "cannot be made comparable. Leave out any confounder that merely restates the treatment, "
        "or use fewer terms.",
        name=study.treatment,
        cause=cause,
        rows=rows,
    )


def infeasibility_error(
    estimator: Estimator, failures: Sequence[InfeasibleError], names: Sequence[str], count: int
) -> InputError:
    """For ``failures`` among ``count`` completed data sets."""
    return refusal(
        "With {weighting=name:quoted}, exact balance is impossible{where}: {terms}.{others} Merge "
        'rare levels, use fewer terms, or use {weighting="logistic"}.',
        name=estimator.options.weighting,
        where=how_often(len(failures), count) * (count > 1),
        terms=infeasible_terms(failures, names),
        others=" Pooling only the others would bias the estimate." * (len(failures) < count),
    )


def how_often(some: int, count: int) -> Message:
    return say(" in {some:figure|,} of the {count:number|,} imputations", some=some, count=count)


def infeasible_terms(failures: Sequence[InfeasibleError], names: Sequence[str]) -> Message:
    """Which terms could not be balanced, the commonest first."""
    alone = [failure for failure in failures if failure.alone]
    counts = Counter(names[j] for failure in alone or failures for j in failure.columns)
    terms = [name for name, _ in counts.most_common()]
    if len(alone) == len(failures):
        return say(
            "the target population's mean of {x:columns} lies outside one arm's values", x=terms
        )
    return say("no weights match all the terms at once, least of all {x:columns}", x=terms)
