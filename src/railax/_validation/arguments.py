"""Checks on the arguments of public functions. NumPy's and JAX's scalars count as numbers."""

import contextlib
import math
import numbers
import sys
from collections.abc import Collection
from typing import Any, TypeVar

from railax._errors import ScenarioError
from railax._railway.names import quoted, unknown
from railax._validation import quantities

_LONGEST = 1e9  # s
_LONGEST_STEP = 3600  # s
_LARGEST_WHOLE = 2**40

_Kind = TypeVar("_Kind")


def python_scalar(value: Any) -> Any:
    """Turn a scalar of any library into Python's own, and leave anything else as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def is_number(value: Any) -> bool:
    """Return whether a value is a real number, and not a bool.

    A JAX scalar or a 0-d array is not one until it has been through `python_scalar`.
    """
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(name: str, value: Any, wanted: str, low: float, high: float = math.inf) -> float:
    """Return an argument as a float, and refuse it unless `low <= value < high`.

    `name` and `wanted` make the message: "`name` must be `wanted`, not ...".
    """
    value = python_scalar(value)
    is_too_large = is_number(value) and value >= min(high, sys.float_info.max)
    if is_too_large or not (is_number(value) and low <= value):
        reason = " That is too large." if is_too_large else ""
        raise ScenarioError(f"{name} must be {wanted}, not {_show(value)}.{reason}")
    return float(value)


def _show(value: Any) -> str:
    """Write any value briefly, for a message."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "a number with hundreds of digits"
    return quoted(value) if isinstance(value, str) else repr(value)[:80]


def whole(name: str, value: Any, least: int) -> int:
    """Return an argument as an int, and refuse it unless it is whole and at least `least`.

    One of 2**40 or more is refused too.
    """
    wanted = f"a whole number of at least {least}"
    found = number(name, value, wanted, least, _LARGEST_WHOLE)
    if found % 1:
        raise ScenarioError(f"{name} must be {wanted}, not {found}.")
    return int(found)


def rounding_step(name: str, value: Any) -> int:
    """Return a step to round times to, which is a whole number of seconds up to an hour."""
    step = whole(name, quantity(value, "s"), 1)
    if step > _LONGEST_STEP:
        raise ScenarioError(f"{name} must be at most {_LONGEST_STEP} s, not {step}.")
    return step


def quantity(value: Any, unit: str) -> Any:
    """Turn text such as "90" or "2 min" into a number of this unit, and leave anything else."""
    if isinstance(value, str):
        for read in float, lambda text: quantities.convert(text, unit):
            with contextlib.suppress(ValueError):
                return read(value)
    return value


def seconds(name: str, value: Any) -> float:
    """Return an argument in seconds, from 0 up to 1e9. It is a number, or text such as "2 min"."""
    return number(name, quantity(value, "s"), "a number of seconds of at least 0", 0.0, _LONGEST)


def choice(kind: str, value: Any, known: Collection[str]) -> str:
    """Return an argument that is one of the `known` names, and refuse any other with a suggestion.

    `kind` says what the names are of, for the message.
    """
    if not isinstance(value, str) or value not in known:
        raise ScenarioError(unknown(kind, str(value), known))
    return value


def instance_of(value: Any, kind: type[_Kind], advice: str) -> _Kind:
    """Return an argument that is of this type, and refuse any other with the `advice`."""
    if not isinstance(value, kind):
        wanted, given = kind.__name__.lower(), type(value).__name__
        article = "an" if given[0] in "aeiouAEIOU" else "a"
        raise ScenarioError(f"expected a {wanted}, not {article} {given}. {advice}")
    return value
