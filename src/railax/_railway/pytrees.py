"""The registration of a scenario and its parts as JAX pytrees, which happens on import.

It is kept out of `scenario` so that a scenario can be loaded without importing JAX.
"""

import dataclasses
from collections import OrderedDict
from typing import Any

import jax

from railax._railway.line import Line, Point
from railax._railway.scenario import Connection, Scenario, Separation
from railax._railway.stock import Stock
from railax._railway.supply import Substation, Supply, Tariff
from railax._railway.train import Free, Train


def _register(kind: type) -> None:
    """Register a dataclass as a pytree, whose children are the fields not marked as static."""
    fields = dataclasses.fields(kind)
    static = [each.name for each in fields if each.metadata.get("static")]
    numbers = [each.name for each in fields if each.name not in static]

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        # JAX would sort a plain dictionary, and lose the running order.
        values = ((name, getattr(node, name)) for name in numbers)
        children = [
            (jax.tree_util.GetAttrKey(name), OrderedDict(value) if type(value) is dict else value)
            for name, value in values
        ]
        return children, tuple(getattr(node, name) for name in static)

    def unflatten(labels: tuple[Any, ...], children: Any) -> Any:
        node: Any = object.__new__(kind)
        for name, value in zip([*static, *numbers], [*labels, *children], strict=True):
            object.__setattr__(node, name, value)  # as the dataclass's own `__init__` would
        return node

    jax.tree_util.register_pytree_with_keys(kind, flatten, unflatten)


for _kind in Point, Line, Stock, Train, Separation, Connection, Scenario:
    _register(_kind)
for _electrical_kind in Substation, Supply, Tariff:
    _register(_electrical_kind)
jax.tree_util.register_static(Free)
