"""Times of day, which run on past 24:00."""

import functools
import re
from decimal import Decimal

DAY = 86400.0  # s
NOON = DAY / 2
CONFLICT = 1e-3  # s: a time or a buffer that is missed by less counts as kept

_LATEST = 1000 * 3600  # s: what three digits of hours can show
_CLOCK = re.compile(r"([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]{1,30})?))?")


@functools.lru_cache(maxsize=2**17)  # which holds every second of a day
def parse(text: str) -> float | None:
    """Return the seconds in `"07:15"` or `"25:03:30"`, or None if it is no clock time."""
    match = _CLOCK.fullmatch(text.strip())
    if match:
        hours, minutes, seconds = match.groups("0")
        return float(3600 * int(hours) + 60 * int(minutes) + Decimal(seconds))
    return None


def exact(seconds: float) -> str | None:
    """Write seconds as a clock time that parses to the very same number, or else return None."""
    if 0 <= seconds < _LATEST and seconds % 1 == 0:
        count = int(seconds)
        return f"{count // 3600:02}:{count // 60 % 60:02}:{count % 60:02}"
    minutes, rest = divmod(Decimal(repr(seconds)), 60)
    whole, _, fraction = f"{rest:f}".partition(".")
    text = f"{minutes // 60:02}:{minutes % 60:02}:{whole:0>2}.{fraction}".rstrip("0").rstrip(".")
    return text if parse(text) == seconds else None


def whole(seconds: float) -> str:
    """Show a time to the nearest second, as HH:MM:SS."""
    return show(round(seconds), True)[:-2]


def show(seconds: float, clock: bool) -> str:
    """Show a time to a tenth of a second, on the clock or as plain seconds."""
    tenths = round(10 * seconds)
    if not clock:
        return f"{tenths / 10:.1f}"
    minutes, rest = divmod(abs(tenths), 600)
    sign = "-" if tenths < 0 else ""
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest / 10:04.1f}"
