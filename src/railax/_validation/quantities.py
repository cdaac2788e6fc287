"""Quantities as a data sheet writes them, such as "213.9 kN", "1 mi 40 ch" or "1 in 100".

Units may be spelt as engineers spell them. Pint knows their sizes.
"""

import functools
import re
from typing import Any

from railax._railway.names import quoted

CHAINS, YARDS = "(?i:c|chn?s?|chains?)", "(?i:y|yds?|yards?)"
_MARKS = str.maketrans("¹²³⁻·⋅×.", "123-****")
# The form of a unit: only products, quotients and small powers of names, so that Pint is never
# given arithmetic to do.
_FORM = re.compile(
    r"(?:[A-Za-zµ\u03bc\u03a9\u2126%‰/() ]|\*(?!\*)|(?<=[A-Za-z)])\^-?[1-4](?![0-9^]))+"
)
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
    "(?i:v|volts?)(?: ?(?i:dc|ac))?": "V",
    "(?i:kv|kilovolts?)(?: ?(?i:dc|ac))?": "kV",
    "([mµ\u03bcu]|milli|micro)?(?:[\u03a9\u2126]|(?i:ohms?))": r"\1ohm",  # omega, or the ohm sign
    **{f"(?i:{name})": name for name in ("daN", "kW", "km", "kg", "kgf", "mph", "min")},
    **{f"(?i:{name}s?)": name for name in ("metre", "meter", "minute", "second", "newton")},
}

LEVEL = ("level", "flat")
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_NUMBER = rf"[-+]?{_DIGITS}(?:[eE][-+]?[0-9]{{1,3}})?"
_SIMPLE = re.compile(rf"((?>{_NUMBER})) ?(.+)")
_COMPOUND = re.compile(
    rf"([-+]?)([0-9]+) ?([A-Za-z]+)\.?(?:,| ?\+| and)? ?({_DIGITS}) ?([A-Za-z]+)\.?"
)
_ONE_IN = re.compile(rf"(?i)({_NUMBER}) ?(?:in|:|/) ?({_NUMBER})")
# Not "up" and "down", which name the directions of a British line.
_DIRECTED = re.compile(r"(?i)(.+?) ?(?<![a-z])(?:(rising|uphill|r)|falling|downhill|f)")
_THOUSANDS = re.compile(r"(?<![0-9.])[1-9][0-9]{0,2}(?:[ '][0-9]{3})+(?![0-9])")
_TIME_OF_DAY = re.compile(r"[0-2]?[0-9](?:\.[0-5][0-9]?|(?:[0-5][0-9]){1,2})")
_LONGEST = 60  # characters
_KINDS = {  # with an example of each
    "m": ("a length", "4.2 km"),
    "s": ("a time", "2 min"),
    "m/s": ("a speed", "140 km/h"),
    "m/s^2": ("an acceleration", "0.9 m/s2"),
    "m^2": ("an area", "40 m2"),
    "kg": ("a mass", "200 t"),
    "N": ("a force", "180 kN"),
    "W": ("a power", "2 MW"),
    "V": ("a voltage", "750 V"),
    "ohm": ("a resistance", "12 mohm"),
    "ohm/m": ("a resistance per length", "0.015 ohm/km"),
    "N/(m/s)": ("a force per speed", "15 N/(km/h)"),
    "N/(m/s)^2": ("a force per speed squared", "0.6 N/(km/h)^2"),
    "": ("a ratio", "85 %"),
    "permille": ("a slope", "5 ‰"),
}


@functools.cache
def _registry() -> Any:
    """Return Pint's registry of units, with the chain and the gravity that railax uses."""
    import pint  # which is slow to import, and most scenarios have plain numbers

    from railax._railway.track import GRAVITY  # or `railax --help` would load NumPy

    registry: Any = pint.UnitRegistry()
    registry.define(f"gravity_as_used = {GRAVITY} m/s^2")
    registry.define("railway_chain = 22 yard")
    return registry


def _whole_word(pattern: str) -> str:
    """Make a pattern match only whole words. A sign such as % is a word wherever it stands."""
    return rf"(?:(?<![A-Za-z_])|(?=[%‰]))(?:{pattern})(?:(?![A-Za-z_])|(?<=[%‰ ]))"


def _normalise_signs(unit: str) -> str:
    """Rewrite a unit with one sign for a product, and one for a power."""
    return _POWER.sub("^", re.sub(r" ?([/^]) ?", r"\1", unit).translate(_MARKS))


def is_unit(text: str) -> bool:
    """Return whether a text has the form of a unit. Its names may still be unknown."""
    return _FORM.fullmatch(_normalise_signs(text)) is not None


@functools.lru_cache(maxsize=256)
def _respell(unit: str) -> str:
    """Rewrite a unit with the names that Pint knows, and refuse an ambiguous one."""
    text = _normalise_signs(unit)
    for pattern, meant in _SPELLINGS.items():
        text = re.sub(_whole_word(pattern), meant, text)
    for pattern, advice in _AMBIGUOUS.items():
        word = re.search(_whole_word(pattern), text)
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


def convert(text: str, wanted: str) -> float:
    """Read a quantity such as "2 min", and return it as a number of the `wanted` unit.

    If it cannot be read, this raises `ValueError` with a message that can follow the name of the
    key, such as "must be a length, but ...".
    """
    number = quoted_number(text, wanted)
    if number is not None:
        return number
    return _slope(text) if wanted == "permille" else _convert_with_unit(text, wanted)


def per_kg(text: str, wanted: str, mass: float | None, rotating_mass_factor: float) -> float:
    """Read a force or a power, and return it in the `wanted` unit per kg of effective mass.

    A plain number, or a quantity per kg, is taken to be per kg of effective mass already. Data
    sheets instead give it for the whole train, which needs the `mass`, or per tonne or per unit of
    weight. Those leave out the rotating mass, and so are divided by its factor.
    """
    number = quoted_number(text, wanted)
    if number is not None:
        return number
    number, unit = _parse(text, wanted)
    scale = factor(unit, f"({wanted})/kg")
    if scale is not None:
        return number * scale / (rotating_mass_factor if names_tonnes(unit) else 1.0)
    # A power per unit of weight would be a speed, which is more likely a mistake.
    scale = None if wanted == "W" else factor(f"({unit}) g", f"({wanted})/kg")
    if scale is not None:
        return number * scale / rotating_mass_factor
    whole = _convert_with_unit(text, wanted)
    if mass is None:
        raise ValueError(f"is {quoted(text)} for the whole train, so the stock needs a valid mass")
    return whole / (mass * rotating_mass_factor)


def quoted_number(text: str, wanted: str) -> float | None:
    """Read a plain number that was saved as text, unless it may be a time of day like "7.15"."""
    tidy = text.strip()
    if not re.fullmatch(_NUMBER, tidy) or len(tidy) > _LONGEST:
        return None
    return None if wanted == "s" and _TIME_OF_DAY.fullmatch(tidy) else float(tidy)


def _convert_with_unit(text: str, wanted: str) -> float:
    """Convert a text with a unit to the `wanted` unit, and refuse a unit of another kind."""
    number, unit = _parse(text, wanted)
    scale = factor(unit, wanted)
    if scale is None:
        raise ValueError(f"must be {_KINDS[wanted][0]}, but the unit of {quoted(text)} is not")
    return number * scale


def _tidy(text: str) -> str:
    """Normalise a quantity's spaces and minus signs, and drop its thousands separators.

    A text that is too long to be a quantity becomes empty.
    """
    spaced = " ".join(text.replace("\u2212", "-").replace("\u2013", "-").split())
    if len(spaced) > _LONGEST:
        return ""
    return _THOUSANDS.sub(lambda digits: re.sub("[ ']", "", digits[0]), spaced)


def _parse(text: str, wanted: str) -> tuple[float, str]:
    """Split a quantity into its number and its unit. `wanted` only picks the error's example."""
    tidy = _tidy(text)
    match = _SIMPLE.fullmatch(tidy)
    if match and is_unit(match[2]):
        return float(match[1]), match[2]
    match = _COMPOUND.fullmatch(tidy)
    total = _add_compound(*match.groups()) if match else None
    if total:
        return total
    hint = f'must be a plain number in SI units, or one with a unit such as "{_KINDS[wanted][1]}"'
    if re.search("[0-9],[0-9]", tidy):
        hint += " and no comma, which may mark either decimals or thousands"
    raise ValueError(f"{hint}, not the text {quoted(text)}")


def _add_compound(
    sign: str, whole: str, unit: str, rest: str, part: str
) -> tuple[float, str] | None:
    """Add up a quantity in two units, such as "1 mi 40 ch", as a number and the first unit.

    Before chains or yards, m is miles. Return None unless the second part is less than one of the
    first unit.
    """
    if unit in ("m", "M") and re.fullmatch(f"{CHAINS}|{YARDS}", part):
        unit = "mi"
    size = factor(f"{part}/{unit}", "")
    if size is None or max(float(rest), 1) * size >= 1:
        return None
    return float(f"{sign}1") * (float(whole) + float(rest) * size), unit


def _slope(text: str) -> float:
    """Read a slope in per mille. It may be written as on a gradient post."""
    tidy = _tidy(text)
    if tidy.lower() in LEVEL:
        return 0.0
    directed = _DIRECTED.fullmatch(tidy)
    size = directed[1] if directed else tidy
    ratio = _ONE_IN.fullmatch(size)
    signs = len(re.findall("(?<!e)-", size)) + bool(directed)
    unreadable = float(ratio[2]) == 0 if ratio else re.match(f"{_NUMBER} ?(in(?!/)|:)", size)
    if signs > 1 or unreadable:
        forms = '"-1 in 1200", "1 in 80 falling" or "level"'
        raise ValueError(f"must be a slope such as {forms}, not {quoted(text)}")
    slope = (
        1000 * float(ratio[1]) / float(ratio[2])
        if ratio
        else _convert_with_unit(size or text, "permille")
    )
    return -slope if directed and not directed[2] else slope
