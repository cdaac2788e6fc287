"""Reading one value of a scenario file: a quantity with its unit, a time, a name or a row.

`schema` builds each key's type from these. A check here returns its value, or raises `ValueError`
with words that can follow the key's name.
"""

import datetime
import math
import numbers
import re
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
)

from railax._railway import clock
from railax._railway.names import quoted, unknown
from railax._railway.train import FREE
from railax._validation import arguments, quantities

MOST_ROWS = 100_000
WITH_UNIT = {"type": "string", "pattern": r"^\s*[-+\u2212]?[0-9.]"}
_LARGEST = 1e12


def describe(value: Any) -> str:
    """Describe a value in words that its author would know."""
    if isinstance(value, str):
        return f"the text {quoted(value)}"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return f"{value:g}" if isinstance(value, float) or _within(value, 1e300) else "one so large"
    kinds = {dict: "a table", list: "a list", tuple: "a list", type(None): "null"}
    return kinds.get(type(value), f"a {type(value).__name__}")


def _within(value: Any, limit: float) -> bool:
    return abs(value) <= limit


def _number(value: Any) -> float:
    """Return a plain number as a float, and refuse anything else, or one that is too large."""
    if type(value) in (float, int) and abs(value) <= _LARGEST:  # a fast path for large files
        return float(value)
    value = arguments.python_scalar(value)
    if not arguments.is_number(value):
        raise ValueError(f"must be a plain number in SI units, not {describe(value)}")
    if not _within(value, _LARGEST):
        raise ValueError(f"must be a finite number within {_LARGEST:g}, not {describe(value)}")
    return float(value)


def _quantity(read: Any, unit: str, bounds: dict[str, Any], words: tuple[str, ...] = ()) -> Any:
    """Make the type of a quantity, with its JSON Schema.

    `read` turns a value into a number of this `unit`, and `bounds` are pydantic's `gt` or `ge`.
    `words` are texts that may stand in for a number.
    """
    names = {"gt": "exclusiveMinimum", "ge": "minimum"}
    number = {"type": "number"} | {names[key]: value for key, value in bounds.items()}
    forms = {
        "anyOf": [number, WITH_UNIT, *({"const": word} for word in words)],
        "description": f"A plain number is {unit or 'a ratio'}.",
    }
    return Annotated[float, Field(**bounds), BeforeValidator(read), WithJsonSchema(forms)]


def in_unit(unit: str, *words: str, **bounds: Any) -> Any:
    """Make the type of a number in this unit, or of text that gives its own."""

    def read(value: Any) -> float:
        return _number(quantities.convert(value, unit) if isinstance(value, str) else value)

    return _quantity(read, unit, bounds, words)


def per_kg(unit: str, **bounds: Any) -> Any:
    """Make the type of a number per kg of effective mass, or of text for the whole train."""

    def read(value: Any, info: ValidationInfo) -> float:
        if not isinstance(value, str):
            return _number(value)
        mass, factor = info.data.get("mass"), info.data.get("rotating_mass_factor", 1.0)
        return _number(quantities.per_kg(value, unit, mass, factor))

    return _quantity(read, f"({unit})/kg", bounds)


def _as_list(value: Any) -> Any:
    """Turn an array or a scalar of NumPy's or JAX's into Python's own, and leave anything else."""
    return value.tolist() if hasattr(value, "tolist") else value


def row_of(*columns: Any) -> Any:
    """Make the type of a row that has exactly one value of each of these types."""

    def sized(value: Any) -> Any:
        value = _as_list(value)
        if isinstance(value, list | tuple) and len(value) != len(columns):
            raise ValueError(f"needs {len(columns)} entries, not {len(value)}")
        return value

    return Annotated[tuple[*columns], BeforeValidator(sized)]  # type: ignore[valid-type]


def rows_of(row: Any) -> Any:
    """Make the type of a list of such rows, which is stored as a tuple."""
    return Annotated[list[row], Field(max_length=MOST_ROWS), AfterValidator(tuple)]


def read_curve(row: Any) -> Any:
    """Give a curve with one radius that same radius at its end."""
    row = _as_list(row)
    return [*row, row[1]] if isinstance(row, list | tuple) and len(row) == 2 else row


def read_tunnel(row: Any, whole_row: ValidatorFunctionWrapHandler) -> Any:
    """Read a tunnel, and give one that has no cross section the 0 that stands for that."""
    row = _as_list(row)
    if isinstance(row, list | tuple) and len(row) == 2:
        start, length, _ = whole_row([*row, 1.0])
        return start, length, 0.0
    return whole_row(row)


def read_time(value: Any, info: ValidationInfo) -> float:
    """Read a time in seconds, from a number, a clock time or a quantity such as "2 min".

    A clock time is recorded in the validation's context, so that the scenario shows its times on
    the clock too.
    """
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if not isinstance(value, str | datetime.date):
        return _number(value)
    seconds = clock.parse(str(value))
    if seconds is not None:
        if info.context is not None:
            info.context["clock"] = True
        return seconds
    try:
        return _number(quantities.convert(str(value), "s"))
    except ValueError:
        wanted = 'must be seconds or a clock time such as "07:15"'
        raise ValueError(f"{wanted}, not {quoted(str(value))}") from None


def note_points(line: Any, info: ValidationInfo) -> Any:
    """Record the positions of a line's points in the validation's context, for `read_place`."""
    if info.context is not None:
        info.context["points"] = {point.name: point.position for point in line.points}
    return line


def read_place(value: Any, info: ValidationInfo) -> float:
    """Read a position in metres, from a number, a length such as "2 km" or the name of a point."""
    if not isinstance(value, str):
        return _number(value)
    points = (info.context or {}).get("points")
    if points is None:  # there is no sound line, so its names cannot be told from mistakes
        return 0.0
    if value in points:
        return points[value]
    if re.match(WITH_UNIT["pattern"], value):
        return _number(quantities.convert(value, "m"))
    missing = unknown("point", value, points).removesuffix(".")
    raise ValueError(f'must be a length such as "2 km" or the name of a point, but {missing}')


def rate(meaning: str, **bounds: Any) -> Any:
    """Make the type of one of a tariff's figures, which has a fixed `meaning` and no unit."""

    def read(value: Any) -> float:
        number = quantities.quoted_number(value, "") if isinstance(value, str) else value
        if not arguments.is_number(arguments.python_scalar(number)):
            raise ValueError(f"must be {meaning}, as a plain number, not {describe(value)}")
        return _number(number)

    return Annotated[float, Field(description=f"It is {meaning}.", **bounds), BeforeValidator(read)]


def check_share(value: float) -> float:
    """Refuse a share above 1, and suggest that it was meant in per cent."""
    if value > 1:
        hint = f'. Did you mean "{value:g} %"? That is {value / 100:g}' if value <= 100 else ""
        raise ValueError(f"must be at most 1, not {value:g}{hint}")
    return value


def read_whole(value: Any) -> int:
    """Read a whole number, which may be written as a float or as digits in quotes."""
    if isinstance(value, str) and re.fullmatch("[0-9]{1,12}", value):  # a number saved as text
        return int(value)
    number = _number(value)
    if number != math.floor(number):
        raise ValueError(f"must be a whole number, not {number:g}")
    return int(number)


def check_name(value: str) -> str:
    """Refuse a name that is blank."""
    if not value.strip():
        raise ValueError("must not be blank")
    return value


def read_buffer(value: Any) -> float | tuple[float, ...]:
    """Read a buffer in seconds, or a list with one for each successive pair of trains."""
    value = _as_list(value)
    listed = isinstance(value, list | tuple)
    each = (
        quantities.convert(b, "s") if isinstance(b, str) else b
        for b in (value if listed else [value])
    )
    buffers = tuple(map(_number, each))
    if min(buffers, default=0) < 0:
        raise ValueError(f"must be at least 0, not {min(buffers):g}")
    return buffers if listed else buffers[0]


def read_end_speed(value: Any, speed: ValidatorFunctionWrapHandler) -> Any:
    """Accept "free" as a speed, and pass any other value on to the validator of speeds."""
    return FREE if isinstance(value, str) and value.strip().lower() == FREE else speed(value)


def read_flag(value: Any) -> bool:
    """Read true or false, and refuse any number or text that might stand for one."""
    value = _as_list(value)
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {describe(value)}")
    return value


def read_active(value: Any) -> Any:
    """Read `separation.active`, which is "auto", "all" or a list of points."""
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return tuple(value)
    if not isinstance(value, str) or value not in ("auto", "all"):
        raise ValueError(f'must be "auto", "all" or a list of points, not {describe(value)}')
    return value
