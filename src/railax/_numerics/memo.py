"""A store for the results of recent work, keyed by something other than the work's arguments."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Value = TypeVar("_Value")
_lock = threading.Lock()


class Memo:
    """The last few results, by key. The one that was used least recently is forgotten first.

    Unlike `functools.lru_cache`, it does not keep the work's arguments, which may be large,
    unhashable or traced by JAX. A result of None is never remembered.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable, work_out: Callable[[], _Value]) -> _Value:
        """Return the result for a key, and work it out first if it is not here."""
        with _lock:
            value = self._values.pop(key, None)
            if value is not None:
                self._values[key] = value
                return value
        value = work_out()
        with _lock:
            self._values[key] = value
            if len(self._values) > self._size:
                self._values.popitem(last=False)
        return value

    def clear(self) -> None:
        with _lock:
            self._values.clear()
