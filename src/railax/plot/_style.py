"""The axes, colours and fonts that the pictures share."""

import functools
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.axes import Axes

RED, BLUE, GREY = "#cc1f36", "#0072b2", "#777777"
_SCRIPTS = (
    "Noto Sans",
    "Droid Sans Fallback",
    "WenQuanYi",
    "Arial Unicode",
    "Microsoft YaHei",
    "Nirmala",
)


def axes(ax: Axes | None, height: float, width: float = 8.5) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def as_text(size: str) -> dict[str, Any]:
    """Return a style for users' names: no mathematics, and any font that has their script."""
    families = [*rcParams["font.family"], *_fallbacks()]
    return {"parse_math": False, "usetex": False, "fontfamily": families, "fontsize": size}


@functools.cache
def _fallbacks() -> list[str]:
    return sorted(name for name in font_manager.get_font_names() if name.startswith(_SCRIPTS))
