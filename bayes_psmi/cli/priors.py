"""Priors that are written as text: a distribution's name and named numbers, never run as code."""

import ast
from collections.abc import Mapping
from typing import Any

from bayes_psmi.cli.syntax import once, split, unquote
from bayes_psmi.imputation.priors.stated import PRIOR_CLASSES, Prior, Priors
from bayes_psmi.messages import InputError, Message, mention, refusal, suggestion


def read_prior(text: str) -> Prior:
    """``Normal(mu=0, sigma=1)``."""
    fault = InputError(f"The prior {text!r} cannot be read. Write it as 'Normal(mu=0, sigma=1)'.")

    def read(call: Any) -> Prior:
        if call.args or any(word.arg in (None, "self", "distribution") for word in call.keywords):
            raise fault
        pairs = [
            (w.arg, read(w.value) if isinstance(w.value, ast.Call) else ast.literal_eval(w.value))
            for w in call.keywords
        ]
        return Prior(call.func.id, **once(f"The prior {text!r}", pairs))

    try:
        return read(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise fault from None


def read_priors(given: Mapping[str, str], name: str = "priors") -> Priors:
    """Each key is a class of priors, or ``SUBMODEL~TERM``."""
    option = mention(name)
    chosen = once(option, ((_key(key, option), read_prior(text)) for key, text in given.items()))
    terms = {key: prior for key, prior in chosen.items() if isinstance(key, tuple)}
    classes = {key: prior for key, prior in chosen.items() if isinstance(key, str)}
    return Priors(**classes, terms=terms)


def _key(text: str, option: Message) -> str | tuple[str, str]:
    match [unquote(part) for part in split(text, "~")]:
        case [submodel, term]:
            return submodel, term
        case [name] if name in PRIOR_CLASSES:
            return name
    fault = "In {option}, {text!r} is neither a class of priors nor SUBMODEL~TERM. {hint:text}"
    raise refusal(fault, option=option, text=text, hint=suggestion(text, PRIOR_CLASSES))
