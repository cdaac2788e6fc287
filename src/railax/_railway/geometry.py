"""The numbers of a scenario that say where things are, and a plain record of them.

The mesh and the places at which blocks are released are laid out in Python, so they need plain
numbers. Under `jit` or `vmap`, JAX hides a scenario's numbers. Each part of a scenario therefore
keeps a *survey*: the values that its geometry had when they were last known.
"""

import numbers
from dataclasses import dataclass, field
from typing import Any, ClassVar

STATIC = {"static": True}  # the metadata of a field that is a label, and no leaf of a pytree


@dataclass(frozen=True)
class HasGeometry:
    """A part of a scenario that keeps a survey of the fields that are named in `_GEOMETRY`."""

    _GEOMETRY: ClassVar[tuple[str, ...]] = ()

    # For each of those fields, its plain value, or None if that was never known. It is an argument
    # only so that `dataclasses.replace` passes it on.
    _survey: tuple[Any, ...] = field(
        metadata=STATIC, default=(), kw_only=True, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        """Record the geometry, and turn its whole numbers into floats, which JAX can vary."""
        survey = list(self._survey or [None] * len(self._GEOMETRY))
        for k, name in enumerate(self._GEOMETRY):
            value = getattr(self, name)
            known = value if value is survey[k] else as_floats(value)
            if known is not None:
                survey[k] = known
                object.__setattr__(self, name, known)
        object.__setattr__(self, "_survey", tuple(survey))


def as_floats(value: Any) -> Any:
    """Return a number as a float, or rows of numbers as tuples of floats.

    The result is None for anything else, such as text or a value that JAX is tracing.
    """
    if type(value) is float:
        return value
    if isinstance(value, tuple | list):
        entries = tuple(map(as_floats, value))
        return None if None in entries else entries
    try:
        if hasattr(value, "tolist"):
            return as_floats(value.tolist())
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return float(value) if is_number else None
    except (TypeError, OverflowError):  # JAX's errors for a traced value are TypeErrors
        return None
