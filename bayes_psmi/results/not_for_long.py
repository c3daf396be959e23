"""The functions that need one row for each person, and what serves long data in their place."""

from bayes_psmi.estimation.options import Options
from bayes_psmi.messages import refusal, say, voiced
from bayes_psmi.treatments.time_varying import Strategies

_REFUSED = {
    "subgroups": (
        voiced("bp.subgroups", "{subgroups=}"),
        say(
            "Analyse each subgroup alone with {eligible=}, or put a product such as {x:text} in "
            "{model=}.",
            x="cumsum(treated) * sex",
        ),
    ),
    "regress": (
        voiced("bp.regress", "{regressions=}"),
        say(
            "Give the regression's terms in {model=}, which fits a marginal structural model{how}.",
            how=voiced(", and take model_coefficients()", ""),
        ),
    ),
    "dose_curve": (
        say("A dose-response curve"),
        say(
            "For the effect of the time on treatment, give {strategies=} of several lengths, with "
            "a term such as {x:text} in {model=}.",
            x="cumsum(treated)",
        ),
    ),
    "balance": (say("A simulation with {balance=True}"), say("Leave that option out.")),
    "variances": (say("A simulation with {variances=True}"), say("Leave that option out.")),
}


def refuse_long(options: Options, function: str) -> None:
    if options.treatment == Strategies.kind:
        what, instead = _REFUSED[function]
        raise refusal(
            "{what} needs one row for each person, so it cannot be used with a treatment that "
            "varies over time. {instead}",
            what=what,
            instead=instead,
        )
