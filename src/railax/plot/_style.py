"""The axes, colours, fonts and labels that the pictures share.

Labels keep clear of each other. They are laid out at each drawing, for its size and zoom.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import font_manager, patheffects, rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.legend import Legend
from matplotlib.text import Text
from numpy import ndarray

from railax._railway.line import Span
from railax._report.graph import INKS, Place
from railax._report.shapes import COLOURS, Trace, clock_label, multiples, round_seconds

RED, BLUE, GREY = INKS["conflict"], COLOURS["hold"], "#777777"
# How the names begin of fonts that cover other scripts than Latin, for users' names.
_SCRIPTS = (
    "Noto Sans",
    "Droid Sans Fallback",
    "WenQuanYi",
    "Arial Unicode",
    "Microsoft YaHei",
    "Nirmala",
)

_LONGEST = 24  # characters of a name


def axes(ax: Axes | None, height: float, width: float = 8.5) -> Axes:
    """Return `ax`, or if it is None, new axes in a figure of this size in inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def fit_to_band(ax: Axes, low: float, high: float, band: Span, label: str) -> None:
    """Scale an axis so that a range of values fills one band, and label it only there."""
    ax.set_ylim(low, high)
    ax.locator_params(axis="y", nbins=4)
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    whole = (high - low) / (band[1] - band[0])
    ax.set_ylim(low - band[0] * whole, low + (1 - band[0]) * whole)
    ax.set_ylabel(label, y=sum(band) / 2)


def legend_below(ax: Axes, handles: Sequence[Any]) -> Legend:
    """Put a legend under the axes, clear of their labels."""
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 4}
    return ax.legend(handles=handles, frameon=False, fontsize="small", **below)


def time_axis(ax: Axes, as_clock: bool) -> None:
    """Label an x axis of seconds, as they are or with round times on the clock."""
    ax.set_xlabel("Time" if as_clock else "Time (s)")
    if as_clock:
        ax.xaxis.set_major_locator(_RoundTimes())
        ax.xaxis.set_major_formatter(lambda time, _: clock_label(time))


class _RoundTimes(ticker.Locator):
    """A locator that puts ticks at round clock times, such as every 15 minutes."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        since, until = sorted(axis.get_view_interval())
        least = 1.6 * (until - since) / max(axis.get_tick_space(), 1)
        return multiples(round_seconds(least), since, until)


def plain_text_style(size: str) -> dict[str, Any]:
    """Return a style for users' names: no mathematics, and any font that has their script."""
    families = [*rcParams["font.family"], *_fallbacks()]
    return {"parse_math": False, "usetex": False, "fontfamily": families, "fontsize": size}


@functools.cache
def _fallbacks() -> list[str]:
    """Return the installed fonts that cover other scripts than Latin."""
    return sorted(name for name in font_manager.get_font_names() if name.startswith(_SCRIPTS))


def name_ticks(axis: Axis, places: Sequence[Place], size: str, minor: bool = False) -> None:
    """Put a tick at each place in km, with its name unless an earlier one has taken the room."""
    names = {place.position / 1e3: _shorten(place.name) for place in places}
    axis.set_ticks(list(names), list(names.values()), minor=minor, **plain_text_style(size))
    formatter = _NameFormatter(axis, names, minor)
    (axis.set_minor_formatter if minor else axis.set_major_formatter)(formatter)


class _NameFormatter(ticker.Formatter):
    """A formatter that labels ticks with the names of places, as far as there is room."""

    def __init__(self, axis: Axis, names: dict[float, str], minor: bool) -> None:
        self._axis, self._names, self._minor = axis, names, minor

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.2f} km"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """Return each tick's name, or "" if it is out of view or would overlap an earlier one."""
        axis, ax = self._axis, self._axis.axes
        if not len(values):
            return []
        (tick,) = axis.get_minor_ticks(1) if self._minor else axis.get_major_ticks(1)
        is_vertical, (low, high) = axis is ax.yaxis, sorted(axis.get_view_interval())
        em = (
            _em(tick.label1, ax)
            * (high - low)
            / max(ax.bbox.height if is_vertical else ax.bbox.width, 1)
        )
        taken: list[tuple[float, float]] = []
        labels = []
        for at in values:
            name = self._names.get(at, self(at))
            half = em * (0.53 if is_vertical else 0.35 * len(name) + 0.3)
            fits = low <= at <= high and all(abs(at - x) >= half + reach for x, reach in taken)
            if fits:
                taken.append((at, half))
            labels.append(name if fits else "")
        return labels


class TrainNames(Artist):
    """An artist that puts each train's name along its line, at its first spot that is free.

    A spot is free if it is clear of the other names and of `marks`, which are points in the axes'
    units. Where the lines are crowded, only some are named, and on the line itself.
    """

    zorder = 0  # so that it moves the names before they are drawn

    def __init__(self, ax: Axes, traces: list[Trace], marks: Float[ndarray, "marks 2"]) -> None:
        super().__init__()
        halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
        style = {"ha": "center", "va": "center", "path_effects": halo, **plain_text_style("small")}
        self._ax, self._traces, self._marks = ax, traces, marks
        self._texts = [
            ax.text(0, 0, _shorten(t.name), color=t.colour, zorder=6, in_layout=False, **style)
            for t in traces
        ]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        """Place or hide each name for the present size and zoom. The axes then draw the texts."""
        ax, (since, until) = self._ax, sorted(self._ax.get_xlim())
        pixels, em = ax.transData.transform, _em(self._texts[0], ax)
        seen = [trace.time[0] <= until and since <= trace.time[-1] for trace in self._traces]
        crowded = ax.bbox.width < 2 * em * sum(seen)
        taken, frame = pixels(self._marks), ax.bbox.padded(-em / 2)
        for trace, text, visible in zip(self._traces, self._texts, seen, strict=True):
            text.set(visible=True, rotation=0)
            half = text.get_window_extent(renderer).width / 2 if visible else 0.0
            text.set_visible(False)
            spots = trace.spots[:1] if crowded else trace.spots
            for k in spots if visible else ():
                at = np.array([trace.time[k], trace.position[k] / 1e3])
                spot, ahead = pixels([at, at + np.array([1, trace.heading * trace.speed[k] / 1e3])])
                dx, dy = along = (ahead - spot) / np.hypot(*(ahead - spot))
                centre = spot + (0 if crowded else 0.9 * em) * np.array([-dy, dx])
                spine = centre + np.linspace(-half, half, int(4 * half / em) + 2)[:, None] * along
                room = np.linalg.norm(spine[:, None] - taken[None], axis=-1).min(initial=np.inf)
                if room > em * (2.5 if crowded else 1.3) and all(frame.contains(*p) for p in spine):
                    place = ax.transData.inverted().transform(centre)
                    text.set(visible=True, position=place, rotation=np.degrees(np.arctan2(dy, dx)))
                    taken = np.concatenate([taken, spine])
                    break


def _em(text: Text, ax: Axes) -> float:
    """Return the size of a text's font in pixels."""
    return float(text.get_fontsize()) * ax.figure.dpi / 72


def _shorten(name: str) -> str:
    """Shorten a long name, and keep its two ends, where names differ most."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST // 2]}…{name[1 - _LONGEST // 2 :]}"
