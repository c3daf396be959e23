"""One description of each argument, shared by the functions that pass it on."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SECTION = re.compile(r"^Parameters\n-+\n(.*?)(?:\n\n|\Z)", re.MULTILINE | re.DOTALL)
_RETURNS = "Returns\n-------\n"


def parameters_from(*sources: object) -> Callable[[_Function], _Function]:
    """Give a function a "Parameters" section, from the first source that describes each one."""

    def document(function: _Function) -> _Function:
        entries, described = dict[str, str](), set[str]()
        for source in sources:
            for section in _SECTION.findall(inspect.getdoc(source) or ""):
                for entry in re.split(r"\n(?=\S)", section):
                    names = entry.partition("\n")[0].split(", ")
                    if described.isdisjoint(names):
                        entries[names[0]] = entry
                        described.update(names)
        own = [entries[name] for name in inspect.signature(function).parameters if name in entries]
        parameters = "\n".join(["Parameters", "----------", *own, "", _RETURNS])
        # Under ``python -OO`` there are no docstrings.
        if text := inspect.getdoc(function):
            function.__doc__ = text.replace(_RETURNS, parameters, 1)
        return function

    return document
