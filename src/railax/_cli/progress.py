"""Signs of life on standard error, where that is a terminal."""

import contextlib
import sys
from typing import Any


def working(doing: str) -> contextlib.AbstractContextManager[Any]:
    if not sys.stderr.isatty():
        return contextlib.nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(f"{doing} (a new size of fleet compiles first)")
