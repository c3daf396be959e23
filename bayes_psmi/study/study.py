"""The cohort, with a role for each column that the analysis uses."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd

from bayes_psmi.formula.parser import parse_formula
from bayes_psmi.messages import InputError, Note, announce, counted, legible, listing
from bayes_psmi.messages.restrictions import refuse_clashes
from bayes_psmi.outcomes import ONE_FOLLOW_UP
from bayes_psmi.outcomes.follow_up import refuse_dates
from bayes_psmi.study.applicability import (
    read_applies,
)
from bayes_psmi.study.assembly import Roles
from bayes_psmi.study.data import StudyData
from bayes_psmi.study.domain import read_eligible
from bayes_psmi.study.eligibility import screen
from bayes_psmi.study.known_limits import Bounds, read_bounds
from bayes_psmi.study.longitudinal.assembly import (
    long_confounders,
    read_long,
    refuse_unsupported,
    with_strategies,
)
from bayes_psmi.study.longitudinal.data import LongData
from bayes_psmi.study.reading import as_frame, series_of
from bayes_psmi.study.roles import (
    check_design_roles,
    check_roles,
    names_of,
    refuse_limits_on_events,
    require_role,
)
from bayes_psmi.study.secondary import Outcome, follow_up_of, read_secondary
from bayes_psmi.treatments import Arms, Dose, TimeVarying, column_of


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Study:
    """A table with a treatment, an outcome and confounders, checked and ready to impute.

    Parameters
    ----------
    data
        A pandas or polars DataFrame. It is copied, and never changed.
    treatment, outcome
        The names of their columns. The treatment must have two levels, unless it is given as
        ``Arms`` or as a ``Dose``. With ``TimeVarying``, the data are long. Without ``time`` or
        ``person_time``, the outcome is binary if it has two values, and otherwise continuous.
    confounders
        The terms of the propensity score: a list of column names, or a formula's right-hand side
        such as ``"sex + ns(age, df=3)"``. They may have missing values.
    auxiliary
        Columns that inform the imputations but stay out of the propensity score.
    treated, event
        The level of the treatment, or of a binary outcome, that counts as 1. Not needed for
        0/1, True/False or yes/no. With ``Arms``, ``treated`` is the population of the ATT.
    time
        The column of times to an event or to censoring. ``outcome`` is then the status, and
        ``event`` its level of interest.
    censored
        The status that means censored, by default 0, or a list of several. Any level that is
        neither this nor ``event`` is a competing event.
    entry
        The column of times at which each row came under observation, on the scale of ``time``,
        such as the age at enrolment. A row is at risk after its entry, and up to its time.
    person_time
        The column of follow-up times over which ``outcome`` counts events, or one number for all
        rows. The effect is then on the rate.
    cluster, strata, sampling_weights
        Column names, for rows that come in clusters or from a survey. In a survey, the cluster is
        the primary sampling unit.
    bounds
        Known limits for imputed values, such as ``{"spo2": (0, 100)}``. ``None`` leaves an end
        open.
    applies
        The rows in which a column has a meaning, as after a skipped question: ``{"cigs": "smoker ==
        1"}``. In the other rows it is 0, or the level "not applicable", and is not missing.
    detection_limits
        Columns in which text such as ``<5`` or ``>90`` says where the value lies. Each such cell
        is imputed within its own limit.
    eligible
        Criteria by label, in the order of the flow diagram: ``{"Adults": "age >= 18"}``. A
        condition may use ``observed(x)`` and ``missing(x)``. One that depends on missing values is
        applied in each completed data set. In a survey, the excluded stay in the sampling design.
    secondary
        Further outcomes by label, of any kinds: ``{"Recurrence": bp.Outcome("recur",
        time="rtime")}``. They join the imputation model, and ``Result.reestimate`` estimates each.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> study = bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["age", "income"])
    >>> study.missing
    {'income': 62}
    """

    data: pd.DataFrame
    treatment: str
    outcome: str
    confounders: tuple[str, ...]
    formula: str | None
    auxiliary: tuple[str, ...]
    time: str | None
    censored: Any
    entry: str | None
    person_time: str | float | None
    cluster: str | None
    strata: str | None
    sampling_weights: str | None
    bounds: Bounds
    applies: dict[str, str]
    detection_limits: tuple[str, ...]
    eligible: dict[str, str]
    secondary: dict[str, Outcome]
    _internal: StudyData

    def __init__(
        self,
        data: Any,
        treatment: str | Arms | Dose | TimeVarying,
        outcome: str,
        confounders: str | Sequence[str],
        *,
        auxiliary: str | Sequence[str] = (),
        treated: Any = None,
        event: Any = None,
        time: str | None = None,
        censored: Any = None,
        entry: str | None = None,
        person_time: str | float | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        sampling_weights: str | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        applies: Mapping[str, str] | None = None,
        detection_limits: str | Sequence[str] = (),
        eligible: Mapping[str, str] | None = None,
        secondary: Mapping[str, Outcome] | None = None,
    ) -> None:
        frame, compared, treatment = as_frame(data), treatment, column_of(treatment)
        formula = None
        is_long = isinstance(compared, TimeVarying)
        if isinstance(compared, TimeVarying):
            named: dict[str, Any] = {"entry": entry, "person_time": person_time, "cluster": cluster}
            named |= {"strata": strata, "sampling_weights": sampling_weights, "applies": applies}
            refuse_unsupported(
                named | {"detection_limits": detection_limits, "secondary": secondary}
            )
            terms = (
                confounders
                if isinstance(confounders, str)
                else names_of("confounders", confounders)
            )
            formula, confounders = long_confounders(terms, compared, outcome, frame)
        elif isinstance(confounders, str) and confounders not in frame.columns:
            formula, confounders = confounders, parse_formula(confounders).variables
        confounders = names_of("confounders", confounders)
        auxiliary = names_of("auxiliary", auxiliary)
        if not (confounders or is_long):
            raise InputError("No confounders were given. Name at least one.")
        refuse_clashes([ONE_FOLLOW_UP], {"time": time, "person_time": person_time})
        follow_up = {"time": time} if time is not None else {}
        follow_up |= {"person_time": person_time} if isinstance(person_time, str) else {}
        roles = {
            "the treatment": [treatment],
            "the outcome": [outcome],
            "the follow-up time": list(follow_up.values()),
        }
        check_roles(roles)
        primary = Outcome(outcome, time=time, person_time=person_time)
        further = read_secondary(secondary, primary, frame)
        statuses = dict.fromkeys(x.column for x in further.values() if x.column != outcome)
        times = dict.fromkeys(name for x in further.values() for name in follow_up_of(x))
        roles["a secondary outcome"] = list(statuses)
        roles["a secondary outcome's time"] = [x for x in times if x not in follow_up.values()]
        check_roles(roles | {"a confounder": confounders, "auxiliary": auxiliary})
        check_design_roles(roles, cluster, strata, sampling_weights)
        entered = {} if entry is None else {"entry": entry}
        # An age at entry may be a confounder too.
        check_roles(roles | {"the time of entry": list(entered.values())})
        for option, name in (follow_up | entered).items():
            refuse_dates(option, name, series_of(frame, name))
        from_file, covariates = frame.attrs.get("bayes_psmi", {}), (*confounders, *auxiliary)
        bounds, applies = read_bounds(bounds), read_applies(applies)
        limited = names_of("detection_limits", () if detection_limits is None else detection_limits)
        require_role("applies", applies, covariates, "a confounder or an auxiliary column")
        may_have_limits = (outcome, *statuses, *covariates)
        for option, names in {"bounds": bounds, "detection_limits": limited}.items():
            for each in (primary, *further.values()):
                if each.time is not None or each.person_time is not None:
                    refuse_limits_on_events(option, names, each.column)
            require_role(option, names, may_have_limits, "the outcome, a confounder or auxiliary")
        # What the reader was told about detection limits need not be said again.
        inherited = [x for x in from_file.get("detection_limits", ()) if x in may_have_limits]
        limited = tuple(dict.fromkeys([*limited, *inherited]))
        named = {
            "treatment": treatment,
            "outcome": outcome,
            "confounders": confounders,
            "formula": formula,
            "auxiliary": auxiliary,
            "bounds": bounds,
            "applies": applies,
            "detection_limits": limited,
            "secondary": further,
        }
        design = {"cluster": cluster, "strata": strata, "sampling_weights": sampling_weights}
        levels = {"treated": treated, "event": event, "censored": censored}
        given = Roles(
            **named, **levels, compared=compared, time=time, entry=entry, person_time=person_time
        )
        internal: StudyData
        if is_long:
            refuse_unsupported({"detection_limits": limited})
            internal = read_long(frame, given, eligible)
        else:
            internal = read_eligible(frame, given, design, screen(frame, eligible, limited, design))
        internal, eligibility = (
            replace(internal, notes=announce(internal.notes)),
            internal.eligibility,
        )
        named |= {name: x for name, x in internal.arguments.items() if name != "event"}
        named |= {"entry": entry, "eligible": {} if eligibility is None else eligibility.criteria}
        vars(self).update(named, data=internal.table.shared, _internal=internal)

    @property
    def treated(self) -> Any:
        """The level of the treatment that counts as treated; None if none does."""
        return self._internal.treated

    @property
    def control(self) -> Any:
        """The reference level of the treatment; None for a dose."""
        return self._internal.control

    @property
    def event(self) -> Any:
        """The level of the outcome that counts as the event; None if it is a number."""
        return self._internal.kind.event

    @property
    def terms(self) -> list[str]:
        """The columns of the propensity score's design, without the intercept."""
        return self._internal.design.names[1:]

    @property
    def missing(self) -> dict[str, int]:
        """The number of missing cells in each incomplete column of the study."""
        return self._internal.missing

    def __repr__(self) -> str:
        gaps = ", ".join(f"{name!r} ({count:,})" for name, count in self._internal.lacking.items())
        sampling = self._internal.sampling
        lines = [
            f"Study of {self._internal.extent}",
            f"  treatment    {self.treatment!r} ({self._internal.exposure.describe()})",
            f"  outcome      {self.outcome!r} ({self._internal.kind.describe()})",
            *(
                f"  secondary    {label}: {kind.column.name!r} ({kind.describe()})"
                for label, kind in self._internal.secondary.items()
            ),
            *(f"  eligible     {label}: {text}" for label, text in self.eligible.items()),
            f"  confounders  {listing(self.confounders, 20)} "
            f"({counted(len(self.terms), 'design column')})",
            *([f"  auxiliary    {listing(self.auxiliary, 20)}"] if self.auxiliary else []),
            *([f"  design       {sampling.describe()}"] if not sampling.is_simple else []),
            f"  missing      {gaps or 'none'}",
        ]
        return legible("\n".join(lines))


def data_of(study: object) -> StudyData:
    """What the internals work with. Anything but a ``Study`` is refused."""
    if not isinstance(study, Study):
        raise InputError(f"Expected a bp.Study, not {type(study).__name__}.")
    return study._internal


def with_settings(study: Study, changes: Mapping[str, Any]) -> Study:
    """The same study with other values of its treatment's ``changeable`` settings."""
    data, other = data_of(study), copy.copy(study)
    if isinstance(data, LongData):
        vars(other)["_internal"] = with_strategies(data, changes)
        return other
    exposure = cast(Any, data.exposure).changed(**changes)
    outdated = {"default_reference", "default_doses", "dose_not_observed"}
    notes = (*(x for x in data.notes if x.code not in outdated), *announce(exposure.notes()))
    vars(other)["_internal"] = replace(data, exposure=exposure, notes=notes)
    return other


def with_notes(study: Study, notes: tuple[Note, ...]) -> Study:
    """The same study with other notes, such as those that it had when it was saved."""
    other = copy.copy(study)
    vars(other)["_internal"] = replace(data_of(study), notes=notes)
    return other
