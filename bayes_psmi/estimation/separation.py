"""Arms that the confounders tell apart completely, so that no weights can join them."""

import numpy as np

from bayes_psmi.arrays import Array
from bayes_psmi.errors import InputError, listing
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.study.data import StudyData
from bayes_psmi.weighting.logistic import SeparationError, fit_score


def check_separation(study: StudyData) -> None:
    """Refuse, before any sampling, arms that the complete confounders already tell apart."""
    design, columns = study.design, study.columns
    complete = frozenset(name for name in columns if not columns[name].gaps.size)
    known, z = design.columns_within(complete), columns[study.treatment].values
    # Rows on opposite sides of every boundary are found in far fewer than these.
    rows = np.flatnonzero(~np.isnan(z))
    for subset in (rows[:: 1 + rows.size // 20_000], rows):
        values = {name: column[subset] for name, column in placeholder_values(columns).items()}
        x = design.matrix(values, subset.size)[known]
        try:
            fit_score(x, z[subset])
        except SeparationError:
            continue
        return
    raise separation_error(study, x, z[rows], np.array(design.names)[known].tolist())


def separation_error(study: StudyData, x: Array, z: Array, names: list[str]) -> InputError:
    treated, controls = x[:, z == 1], x[:, z == 0]
    apart = (treated.min(axis=1) > controls.max(axis=1)) | (
        treated.max(axis=1) < controls.min(axis=1)
    )
    culprits = [name for name, alone in zip(names, apart, strict=True) if alone]
    cause = listing(culprits) if culprits else f"the {len(x) - 1} design columns together"
    return InputError(
        f"Treatment {study.treatment!r} is predicted perfectly by {cause} (separation), so its "
        f"{treated.shape[1]} treated and {controls.shape[1]} control rows cannot be made "
        "comparable. Leave out what merely restates the treatment, or use fewer terms."
    )
