"""The names of units as engineers spell them, and their sizes, which Pint knows."""

import functools
import re
from typing import Any

from railax._railway.names import quoted

CHAINS, YARDS = "(?i:c|chn?s?|chains?)", "(?i:y|yds?|yards?)"
_MARKS = str.maketrans("¹²³⁻·⋅×.", "123-****")
# Only products, quotients and small powers of names, so Pint never does arithmetic.
_FORM = re.compile(r"(?:[A-Za-zµ%‰/() ]|\*(?!\*)|(?<=[A-Za-z)])\^-?[1-4](?![0-9^]))+")
_POWER = re.compile(r"(?<=[A-Za-z)])(?:\*\*)?(?=-?[1-4](?![0-9A-Za-z]))")
_AMBIGUOUS = {"(?i:tons?|tonf|mt)": "t, short ton or long ton", "(?i:b?hp)": "kW"}
# Whole words that Pint lacks, or takes for something else. They apply in this order.
_SPELLINGS = {
    "(?i:per ?mil(?:le?)?|pro ?mille|per thousand)|‰|%o|o/oo": " permille ",
    "(?i:per ?cent|pct)|%": " percent ",
    "(?i:metric ton(?:ne)?s?)": "t",
    "(?i:short tons?)": "short_ton",
    "(?i:long tons?)": "long_ton",
    "(?i:per) ?": "/",
    r"(k?m)([sh])(?=\^-)": r"\1 \2",
    "(?i:kmh|kmph|kph)": "(km/h)",  # Pint's kmph is a thousand miles an hour
    "(?i:km/hr?)": "km/h",
    "M/S": "m/s",
    r"(?<=/)(km|m)\^2/([hs])\^2": r"(\1/\2)^2",
    "(?<=/)(km/h|m/s)": r"(\1)",  # as in N/t/km/h
    "(k?N|daN)([sh])": r"\1 \2",  # Pint takes Ns for a plural
    "(?i:mphps)": "mph/s",
    "(?:of )?[gG]": "gravity_as_used",
    "(?i:mi|mls?|miles?)": "mile",
    CHAINS: "railway_chain",  # Pint has a centihour, and the surveyor's chain
    YARDS: "yard",
    "T|te|(?i:tonnes?)": "t",
    "kp": "kgf",
    "PS": "metric_horsepower",
    "K[Nn]": "kN",  # kn is a knot
    "Mw": "MW",
    **{f"(?i:{name})": name for name in ("daN", "kW", "km", "kg", "kgf", "mph", "min")},
    **{f"(?i:{name}s?)": name for name in ("metre", "meter", "minute", "second", "newton")},
}


@functools.cache
def _registry() -> Any:
    import pint  # which is slow to import, and most scenarios have plain numbers

    from railax._railway.track import GRAVITY  # or `railax --help` would load NumPy

    registry: Any = pint.UnitRegistry()
    registry.define(f"gravity_as_used = {GRAVITY} m/s^2")
    registry.define("railway_chain = 22 yard")
    return registry


def _word(pattern: str) -> str:
    """Make a pattern match only whole words. A sign such as % is a word wherever it stands."""
    return rf"(?:(?<![A-Za-z_])|(?=[%‰]))(?:{pattern})(?:(?![A-Za-z_])|(?<=[%‰ ]))"


def _plain(unit: str) -> str:
    """Rewrite a unit with one sign for a product, and one for a power."""
    return _POWER.sub("^", re.sub(r" ?([/^]) ?", r"\1", unit).translate(_MARKS))


def is_unit(text: str) -> bool:
    return _FORM.fullmatch(_plain(text)) is not None


@functools.lru_cache(maxsize=256)
def _respell(unit: str) -> str:
    """Rewrite a unit with the names that Pint knows, and refuse an ambiguous one."""
    text = _plain(unit)
    for pattern, meant in _SPELLINGS.items():
        text = re.sub(_word(pattern), meant, text)
    for pattern, advice in _AMBIGUOUS.items():
        word = re.search(_word(pattern), text)
        if word:
            raise ValueError(f"has the unit {word[0]}, which differs by country: use {advice}")
    return text


@functools.lru_cache(maxsize=256)
def factor(unit: str, wanted: str) -> float | None:
    """Return how many of `wanted` make one `unit`, or None if they measure different things."""
    spelt = _respell(unit)
    try:
        quantity = _registry().Quantity(1.0, _registry().parse_units(spelt))
        return quantity.m_as(wanted) if quantity.is_compatible_with(wanted) else None
    except Exception:  # Pint's parser raises many kinds
        raise ValueError(f"has an unknown unit, {quoted(unit)}") from None


@functools.lru_cache(maxsize=256)
def names_tonnes(unit: str) -> bool:
    """Return whether a unit names tonnes, or any other mass but the kilogram."""
    names = _registry().parse_units_as_container(_respell(unit))
    return any(name != "kilogram" and _registry().Quantity(1, name).check("kg") for name in names)
