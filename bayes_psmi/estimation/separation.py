"""Arms that the confounders tell apart completely, so that no weights can join them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_psmi.adjustment.logistic import SeparationError
from bayes_psmi.estimation.estimator import Estimator
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.messages import InputError, listing
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.numerics.calibration import InfeasibleError
from bayes_psmi.study.data import StudyData


def check_separation(estimator: Estimator) -> None:
    """Refuse, before any sampling, arms that the complete confounders already tell apart."""
    study = estimator.study
    design, columns = study.design, study.columns
    complete = frozenset(name for name in columns if not columns[name].gaps.size)
    known, z = design.columns_within(complete), columns[study.treatment].values
    # Rows on opposite sides of every boundary are found in far fewer than these.
    rows = np.flatnonzero(~np.isnan(z))
    names = np.array(design.names)[known].tolist()
    for subset in (rows[:: 1 + rows.size // 20_000], rows):
        values = {name: column[subset] for name, column in placeholder_values(columns).items()}
        x = design.matrix(values, subset.size)[known]
        try:
            estimator.weigh(x, z[subset], rows=subset)
        except SeparationError:
            error = separation_error(study, x, z[subset], names) if subset is rows else None
        except InfeasibleError as failure:
            # Rows whose treatment is yet to be imputed may make the balance possible.
            known_arms = rows.size == z.size
            error = infeasibility_error(estimator, [failure], names, 1) if known_arms else None
        else:
            return
    if error is not None:
        raise error


def separation_error(study: StudyData, x: Array, z: Array, names: list[str]) -> InputError:
    treated, controls = x[:, z == 1], x[:, z == 0]
    apart = (treated.min(axis=1) > controls.max(axis=1)) | (
        treated.max(axis=1) < controls.min(axis=1)
    )
    culprits = [name for name, alone in zip(names, apart, strict=True) if alone]
    cause = (
        listing(culprits)
        if culprits
        else (f"the {len(x) - 1} columns of the propensity score's design matrix together")
    )
    return InputError(
        f"Treatment {study.treatment!r} is predicted perfectly by {cause} (separation), so its "
        f"{treated.shape[1]} treated and {controls.shape[1]} control rows cannot be made "
        "comparable. Leave out any confounder that merely restates the treatment, or use fewer "
        "terms."
    )


def infeasibility_error(
    estimator: Estimator, failures: Sequence[InfeasibleError], names: Sequence[str], count: int
) -> InputError:
    """For ``failures`` among ``count`` completed data sets."""
    where = f" in {len(failures):,} of the {count:,} imputations" if count > 1 else ""
    others = " Pooling only the others would bias the estimate." * (len(failures) < count)
    return InputError(
        f'With weighting="{estimator.options.weighting}", exact balance is impossible{where}: '
        f"{infeasible_terms(failures, names)}.{others} Merge rare levels, use fewer terms, or use "
        'weighting="logistic".'
    )


def infeasible_terms(failures: Sequence[InfeasibleError], names: Sequence[str]) -> str:
    """Which terms could not be balanced, the commonest first."""
    alone = [failure for failure in failures if failure.alone]
    counts = Counter(names[j] for failure in alone or failures for j in failure.columns)
    terms = listing(name for name, _ in counts.most_common())
    if len(alone) == len(failures):
        return f"the target population's mean of {terms} lies outside one arm's values"
    return f"no weights match all the terms at once, least of all {terms}"
