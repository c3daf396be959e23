"""How the package objects to input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from bayes_psmi.messages.message import Message, Voice
from bayes_psmi.messages.templates import mention, say
from bayes_psmi.messages.wording import listing


class InputError(ValueError):
    """The data or an option cannot be used. The message gives the cause and the remedy.

    Examples
    --------
    >>> import bayes_psmi as bp
    >>> try:
    ...     bp.Study(bp.datasets.nhefs(), "qsmk", "death", ["agee"])
    ... except bp.InputError as error:
    ...     print(error)
    There is no column 'agee'. Did you mean 'age'?
    """

    _message: Message | None = None


def refusal(template: str, /, **fields: Any) -> InputError:
    """An error that names an option or some code, which the command says in its own way."""
    message = say(template, **fields)
    error = InputError(Voice(escapes=True).say(message))
    error._message = message
    return error


def message_of(error: BaseException) -> Message:
    """Any error's message. One that did not come from ``refusal`` is text, and stays as it is."""
    return getattr(error, "_message", None) or say("{error:text}", error=error)


@contextmanager
def within(template: str, /, **fields: Any) -> Iterator[None]:
    """Say where a refusal arose. Its own message is the template's field ``why``."""
    try:
        yield
    except InputError as error:
        raise refusal(template, why=message_of(error), **fields) from error.__cause__


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not one of an option's choices."""
    valid = list(choices)
    if not isinstance(value, str) or value not in valid:
        raise refusal(
            "{given} is not known. Choose from {valid:text}.",
            given=mention(option, repr(value)),
            valid=listing(valid, 20),
        )


def whole_number(option: str, value: Any, least: int) -> int:
    """An option's value, which is refused unless it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise refusal(
            "{option} must be a whole number of at least {least:number}, not {value!r}.",
            option=mention(option, None) if "_" in option or "=" in option else option,
            least=least,
            value=value,
        )
    return int(value)
