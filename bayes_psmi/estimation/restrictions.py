"""The table of options that do not go together. Validation, the manual and the tests read it.

What concerns the adjustments follows from what each says of itself.
"""

from collections.abc import Mapping
from typing import Any

from bayes_psmi.adjustment import WEIGHTINGS
from bayes_psmi.adjustment.estimands import ESTIMANDS
from bayes_psmi.columns.two_levels import ARMS
from bayes_psmi.messages import InputError, say, voiced
from bayes_psmi.messages.restrictions import Restriction, Setting, refuse_clashes
from bayes_psmi.outcomes import ONE_FOLLOW_UP

_TIME, _CENSORING = Setting("time"), Setting("censoring")
_NO_TIME, _AUGMENT = Setting("time", (None,)), Setting("augment", (True, "tmle"))
_DESIGNS = (Setting("cluster"), Setting("strata"), Setting("sampling_weights"))
_DOSE = Setting("treatment", ("dose",), voiced("bp.Dose", "{dose=True}"))
_ARMS = Setting("treatment", ("arms",), voiced("bp.Arms", "{arms=True}"))
_OVER_TIME = Setting("treatment", ("time_varying",), voiced("bp.TimeVarying", "{period=}"))
_MATCHING = Setting("matching", (), voiced("bp.Matching", "{matching=}"))
_LEARNED = Setting("learner", (), voiced("bp.Learned", "{learner=}"))
_FOLLOWED = (_TIME, Setting("person_time"))
_AS_ARMS = say("Leave that option out, or group the doses and use {arms}.", arms=ARMS)
_REGRESS = Setting("function", ("regress",), voiced("bp.regress", "{regressions=}"))
_SANDWICH = say('Use {variance="sandwich"}.')


def _by_estimand() -> list[Restriction]:
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name, adjustment in WEIGHTINGS.items():
        if others := tuple(each for each in ESTIMANDS if each not in adjustment.estimands):
            lacking.setdefault(others, []).append(name)
    return [
        Restriction(
            Setting("weighting", tuple(names)),
            (Setting("estimand", estimands),),
            *WEIGHTINGS[names[0]].other_estimands,
        )
        for estimands, names in lacking.items()
    ]


RESTRICTIONS = (
    ONE_FOLLOW_UP,
    Restriction(
        _OVER_TIME,
        (
            Setting("estimand", tuple(name for name in ESTIMANDS if name != "ATE")),
            Setting("weighting", tuple(name for name in WEIGHTINGS if name != "logistic")),
            _MATCHING,
            _LEARNED,
            _AUGMENT,
            Setting("variance", ("paper",)),
            Setting("start"),
            Setting("ties", ("efron",)),
        ),
        "strategies are compared in everyone from the first period, by logistic weights alone",
        say("Leave that option out."),
    ),
    Restriction(
        Setting("horizon"),
        (_NO_TIME,),
        "only a time to an event has a horizon",
        say("Name the column of times with {time=}, or leave {horizon=} out."),
    ),
    Restriction(
        Setting("start"),
        (_NO_TIME,),
        "only the risk of a time to an event has a start",
        say("Name the column of times with {time=}, or leave {start=} out."),
    ),
    Restriction(
        Setting("ties", ("efron",)),
        (_NO_TIME,),
        "only a time to an event has a hazard ratio",
        say("Name the column of times with {time=}, or leave {ties=} out."),
    ),
    Restriction(
        _CENSORING,
        (_NO_TIME,),
        "only a time to an event is censored",
        say("Name the column of times with {time=}, or leave {censoring=} out."),
    ),
    Restriction(
        _LEARNED,
        (*_FOLLOWED, _DOSE),
        "its learners predict an arm, and a binary or continuous outcome",
        say('Use {weighting="logistic"}.'),
    ),
    Restriction(
        _LEARNED,
        (Setting("augment", (False,)),),
        "weighting alone inherits a learner's bias, and has no valid standard error",
        say('Add an outcome model, with {augment=True} or {augment="tmle"}.'),
    ),
    Restriction(
        _LEARNED,
        (Setting("estimand", ("ATO", "ATM")),),
        "the score defines those populations, so its errors would not cancel",
        say('Use {estimand="ATE"} or {estimand="ATT"}.'),
    ),
    Restriction(
        _LEARNED,
        (Setting("truncate"),),
        "it bounds the scores instead",
        say("Leave that option out, and raise its bound."),
    ),
    Restriction(
        _LEARNED,
        (Setting("score", ("within",)),),
        "every model would be learned again in each level of each imputation, from fewer rows",
        say('Use {score="pooled"}.'),
    ),
    Restriction(
        _LEARNED,
        (_REGRESS,),
        "a regression that is only weighted by a learned score has no valid standard error",
        say('Estimate again with {weighting="logistic"}.'),
    ),
    Restriction(
        Setting("augment", ("tmle",)),
        _FOLLOWED,
        "it targets the mean of a binary or continuous outcome",
        say("Use {augment=True}."),
    ),
    Restriction(
        Setting("variance", ("paper",)),
        (
            Setting("estimand", tuple(name for name in ESTIMANDS if name != "ATE")),
            Setting("weighting", tuple(n for n, w in WEIGHTINGS.items() if not w.is_likelihood)),
            _AUGMENT,
            _TIME,
            *_DESIGNS,
        ),
        "that formula is for the ATE only, and needs a weighted mean, with a logistic propensity "
        "score and independent rows",
        _SANDWICH,
    ),
    Restriction(
        _AUGMENT,
        (Setting("variance", ("fixed",)),),
        "the variance of a doubly robust estimate must allow for both of its models",
        _SANDWICH,
    ),
    *_by_estimand(),
    Restriction(
        Setting(
            "matching", ("nearest", "optimal"), voiced("bp.Matching in pairs", "matching in pairs")
        ),
        (Setting("estimand", ("ATE", "ATO", "ATM")),),
        "it finds matches for the rows of one arm, and so gives the effect in those",
        say('Use {estimand="ATT"}, or for the ATE, full matching or subclasses.'),
    ),
    Restriction(
        _MATCHING,
        (Setting("estimand", ("ATO", "ATM")),),
        "those populations are defined by weights",
        say('Use {estimand="ATT"} or {estimand="ATE"}.'),
    ),
    Restriction(
        _MATCHING,
        (Setting("truncate"), _AUGMENT, Setting("variance", ("paper", "fixed"))),
        "each design of matching has its own weights and its own variance",
        say("Leave that option out."),
    ),
    Restriction(
        _MATCHING,
        (*_DESIGNS[1:], _ARMS, _DOSE),
        "its variances are for two arms, in a sample that is not a survey",
        say('Use {weighting="logistic"}.'),
    ),
    Restriction(
        _DOSE,
        (Setting("estimand", tuple(name for name in ESTIMANDS if name != "ATE")),),
        "the other populations are defined by arms",
        _AS_ARMS,
    ),
    Restriction(
        _DOSE,
        (Setting("weighting", ("cbps",)), Setting("variance", ("paper",))),
        "they are defined for a logistic propensity score",
        say('Use {weighting="entropy"} for exact balance, with {variance="sandwich"}.'),
    ),
    Restriction(
        _DOSE,
        (_AUGMENT, _CENSORING),
        "their models are fitted in each arm, and a dose has none",
        _AS_ARMS,
    ),
    Restriction(
        _REGRESS,
        (_CENSORING,),
        "it takes one weight for each row, and censoring weights change with time",
        say(
            "Use {other}, or estimate again without {censoring=}.",
            other=voiced("bp.subgroups", "{subgroups=}"),
        ),
    ),
)


def check_compatible(options: Mapping[str, Any]) -> None:
    refuse_clashes(RESTRICTIONS, options)


def has_paper_variance(options: Mapping[str, Any]) -> bool:
    """Whether ``variance="paper"`` could join these options."""
    try:
        check_compatible({**options, "variance": "paper"})
    except InputError:
        return False
    return True
