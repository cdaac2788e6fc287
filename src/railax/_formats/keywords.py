"""Keywords that several functions share, and that are declared once."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


def spell_out_keywords(shared: type) -> Callable[[_Function], _Function]:
    """Put a class's attributes in place of `**keywords`, in a signature and in its docstring.

    That is where `help` and Typer look for them. Each is None by default.
    """
    described = (shared.__doc__ or "").partition("Attributes:\n")[2].rstrip()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in inspect.get_annotations(shared).items()
    ]

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        signature = signature.replace(parameters=[*own, *added])
        function.__signature__ = signature  # type: ignore[attr-defined]
        function.__doc__ = re.sub(rf"(?m)^ +\*\*{rest.name}: .*", described, function.__doc__ or "")
        return function

    return decorate
