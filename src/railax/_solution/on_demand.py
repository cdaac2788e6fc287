"""Parts of a result that are worked out only when they are first read.

Reading a whole solution into tuples takes as long as a small solve, and fitting a day's driving
advice takes longer than a large one. A caller who wants only the energy pays for neither.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

_Value = TypeVar("_Value")
_Class = TypeVar("_Class", bound=type)


class OnDemand(Generic[_Value]):
    """Stands for a value that a function will work out, and compares as that value does."""

    def __init__(self, work_out: Callable[[], _Value]) -> None:
        self._work_out = work_out

    @cached_property
    def value(self) -> _Value:
        return self._work_out()

    def __eq__(self, other: object) -> bool:
        return bool(self.value == work_out(other))

    def __hash__(self) -> int:
        return hash(self.value)


def work_out(value: Any) -> Any:
    """Return a value as it is, or the one that it stands for."""
    return value.value if isinstance(value, OnDemand) else value


def fields_on_demand(*names: str) -> Callable[[_Class], _Class]:
    """Let these fields of a dataclass be given an `OnDemand`, which reading them works out."""

    def decorate(cls: _Class) -> _Class:
        for name in names:
            setattr(cls, name, _Field(name))
        return cls

    return decorate


class _Field:
    """A descriptor that stores a field under another name, and works it out when it is read."""

    def __init__(self, name: str) -> None:
        self._stored = f"_stored_{name}"

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else work_out(getattr(instance, self._stored))

    def __set__(self, instance: object, value: Any) -> None:
        object.__setattr__(instance, self._stored, value)
