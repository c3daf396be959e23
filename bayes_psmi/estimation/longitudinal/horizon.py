"""The period by the end of which risks are taken, and whether anyone follows a strategy so far."""

import numpy as np

from bayes_psmi.columns.suspects import plain
from bayes_psmi.formula.design import placeholder_values
from bayes_psmi.messages import Note, refusal, remark, say
from bayes_psmi.numerics.arrays import Array
from bayes_psmi.study.longitudinal.data import LongData

FEW_FOLLOWERS = 10


def carried_forward(study: LongData) -> tuple[dict[str, Array], dict[str, Array]]:
    """The columns with each gap filled by the last value, and the rows that there was none for.

    Those rows hold some other observed value.
    """
    values, unfilled = placeholder_values(study.columns), {}
    for name, column in study.columns.items():
        if column.gaps.size:
            last = column.values if name == study.outcome else study.panel.carried(column.values)
            unfilled[name] = np.isnan(last)
            values[name] = np.where(unfilled[name], values[name], last)
    return values, unfilled


def settled_horizon(study: LongData, given: float | None) -> tuple[float | None, list[Note]]:
    """Followers are counted before any imputing, with the last values carried forward."""
    exposure, panel, periods = study.exposure, study.panel, study.periods
    following = exposure.following(carried_forward(study)[0]) & study.counted
    counts = panel.wide(following & study.endings.assessed).sum(axis=-1)
    is_modelled = exposure.given.model is not None
    if not study.kind.is_censored:
        if not is_modelled:
            _require_followers(study, counts.sum(axis=1), panel.periods - 1)
        return None, []
    if given is not None:
        last = position_of(study, given, "horizon")
        if not is_modelled:
            _require_followers(study, counts[:, last], last)
        return float(periods[last]), []
    if not is_modelled:
        _require_followers(study, counts[:, 0], 0)
    least = np.minimum.accumulate(counts.min(axis=0))
    wanted = FEW_FOLLOWERS if least[0] >= FEW_FOLLOWERS else int(not is_modelled)
    last, why = int(np.flatnonzero(least >= wanted)[-1]), say("the last period")
    if last < panel.periods - 1:
        why = say("after which a strategy has fewer than {n:number} followers", n=FEW_FOLLOWERS)
    note = remark(
        "default_period",
        "Risks are taken at the end of {name:column} {x:number}, {why}. {horizon=} chooses "
        "another.",
        name=study.period,
        x=plain(periods[last]),
        why=why,
    )
    return float(periods[last]), [note]


def position_of(study: LongData, period: float, option: str) -> int:
    found = np.flatnonzero(np.isclose(study.periods, period, rtol=1e-7, atol=1e-6))
    if not found.size:
        raise refusal(
            "{option:text} must be one of the periods in {name:column}, which go from {a:number} "
            "to {b:number} in steps of {step:number}; not {given!r}.",
            option=option,
            name=study.period,
            a=plain(study.periods[0]),
            b=plain(study.periods[-1]),
            step=plain(study.periods[1] - study.periods[0]),
            given=period,
        )
    return int(found[0])


def _require_followers(study: LongData, counts: Array, last: int) -> None:
    if counts.all():
        return
    remedy = (
        say("Choose an earlier {horizon=}, another")
        if study.kind.is_censored and last
        else say("Choose another")
    )
    raise refusal(
        "Nobody follows the strategy {name!r} to the end of {period:column} {x:number}. {remedy} "
        "strategy, or a marginal structural model with {model=}.",
        name=study.exposure.regimes[counts.argmin()],
        period=study.period,
        x=plain(study.periods[last]),
        remedy=remedy,
    )
