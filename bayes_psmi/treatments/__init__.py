"""The table of kinds of treatment. Each owns its regimes and its basis in the imputation model."""

from typing import Any

from bayes_psmi.columns.column import Column
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.treatments.arms import Arms, SeveralArms
from bayes_psmi.treatments.base import Treatment
from bayes_psmi.treatments.dose import Dose, DoseResponse
from bayes_psmi.treatments.time_varying import Strategies, TimeVarying
from bayes_psmi.treatments.two_arms import TwoArms

Given = str | Arms | Dose | TimeVarying
"""What ``treatment=`` takes."""
TREATMENTS: dict[str, Any] = {
    TwoArms.kind: str,
    SeveralArms.kind: Arms,
    DoseResponse.kind: Dose,
    Strategies.kind: TimeVarying,
}
"""Each kind, with the type by which the user asks for it."""
_READERS: dict[type, Any] = {Arms: SeveralArms.of, Dose: DoseResponse.of}


def column_of(given: Given) -> str:
    return given.column if isinstance(given, Arms | Dose | TimeVarying) else given


def kind_of(given: Given) -> str:
    return next((kind for kind, own in TREATMENTS.items() if isinstance(given, own)), TwoArms.kind)


def read_treatment(given: Given, column: Column, treated: Any, counted: Array) -> Treatment:
    """Checked and coded. ``counted`` marks the rows with a sampling weight above 0."""
    if isinstance(given, str):
        return TwoArms.of(column, treated)
    return _READERS[type(given)](column, treated, given, counted)


def as_given(exposure: Treatment) -> Given:
    """With what was decided for it spelled out."""
    return TREATMENTS[exposure.kind](exposure.column.name, **exposure.settings)
