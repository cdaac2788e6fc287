"""The keys of a scenario file, and the type and range of each."""

import datetime
import math
import numbers
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
)

from railax._railway import clock
from railax._railway.names import quoted

FORMAT = 1
NOT_BUILT = {
    "Line": ("speed_limits", "gradients"),
    "Stock": ("regeneration", "length"),
    "Train": ("speeds", "penalties"),
}
_LARGEST = 1e12


def describe(value: Any) -> str:
    """A value as its author would know it."""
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
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a plain number in SI units, not {describe(value)}")
    if not _within(value, _LARGEST):
        raise ValueError(f"must be a finite number within {_LARGEST:g}, not {describe(value)}")
    return float(value)


def _time(value: Any, info: ValidationInfo) -> float:
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if isinstance(value, str | datetime.date):
        if (seconds := clock.parse(str(value))) is None:
            raise ValueError(
                f'must be seconds or a clock time such as "07:15", not {quoted(str(value))}'
            )
        if info.context is not None:
            info.context["clock"] = True
        return seconds
    return _number(value)


def _whole(value: Any) -> int:
    if (number := _number(value)) != math.floor(number):
        raise ValueError(f"must be a whole number, not {number:g}")
    return int(number)


def _name(value: str) -> str:
    if not value.strip():
        raise ValueError("must not be blank")
    return value


def _format(value: int) -> int:
    if value != FORMAT:
        raise ValueError(f"is {value}, but this version of railax reads format {FORMAT}")
    return value


def _buffer(value: Any) -> float | tuple[float, ...]:
    listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    buffers = tuple(map(_number, value if listed else [value]))
    if min(buffers, default=0) < 0:
        raise ValueError(f"must be at least 0, not {min(buffers):g}")
    return buffers if listed else buffers[0]


def _active(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return tuple(value)
    if not isinstance(value, str) or value not in ("auto", "all"):
        raise ValueError(f'must be "auto", "all" or a list of points, not {describe(value)}')
    return value


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Amount = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Time = Annotated[float, BeforeValidator(_time)]
Name = Annotated[str, Field(strict=True), AfterValidator(_name)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Point(Table):
    name: Name
    position: Number


class Line(Table):
    points: Annotated[list[Point], Field(min_length=2)]


class Stock(Table):
    traction_force: Positive
    traction_power: Positive
    braking_force: Positive
    braking_power: Positive | None = None
    resistance: Annotated[list[Amount], Field(min_length=3, max_length=3), AfterValidator(tuple)]
    mass: Positive | None = None
    rotating_mass_factor: Annotated[float, Field(ge=1), BeforeValidator(_number)] = 1.0
    efficiency: Annotated[float, Field(gt=0, le=1), BeforeValidator(_number)] = 1.0
    max_speed: Positive | None = None


class Train(Table):
    name: Name
    stock: Name
    origin: Name | None = None
    destination: Name | None = None
    stops: dict[str, Amount] = {}
    times: dict[str, Time] = {}
    windows: dict[str, Annotated[list[Time], Field(min_length=2, max_length=2)]] = {}
    duration: Positive | None = None


class Separation(Table):
    buffer: Annotated[float | tuple[float, ...], PlainValidator(_buffer)] = 0.0
    cycle: Positive | None = None
    active: Annotated[Any, PlainValidator(_active)] = "auto"
    clear_sections: Annotated[int, Field(ge=0), BeforeValidator(_whole)] = 1


class Scenario(Table):
    format: Annotated[int, BeforeValidator(_whole), AfterValidator(_format)] = FORMAT
    name: Annotated[str, Field(strict=True)] | None = None
    line: Line
    stock: dict[Name, Stock]
    trains: Annotated[list[Train], Field(min_length=1)]
    separation: Separation | None = None
