"""Telling from the words of a heading what its row or its column holds.

Two terms recur in the readers of tables. A time's *side* says whether it is an arrival, a departure
or a pass. An *extra* is a row or a column that is not imported, such as platforms, days or totals.
"""

import enum
import functools
import re
import unicodedata


class Role(enum.Enum):
    """The kind of thing that a row or a column holds.

    If a heading mentions several, the first in this list wins, so "Train type" is an extra.
    """

    SUMMARY = enum.auto()  # an extra that may hold times, such as a total
    EXTRA = enum.auto()
    POSITION = enum.auto()
    ARRIVAL = enum.auto()
    DEPARTURE = enum.auto()
    PASS = enum.auto()
    TRAIN = enum.auto()
    STATION = enum.auto()
    TIME = enum.auto()


SIDES = (Role.ARRIVAL, Role.DEPARTURE, Role.PASS)
EXTRAS = (Role.SUMMARY, Role.EXTRA)

# English first, and then German, French, Dutch, and the south, the north and the east of Europe.
# All are in lower case and without accents.
_LENGTHS = {
    "km": "km kms kilometre kilometres kilometer kilometers kilometrage kilometro kilometros",
    "mi": "mi mile miles mileage ml mls",
    "m": "m metre metres meter meters",
    "ft": "ft feet",
    "yd": "yd yds yard yards",
    "ch": "ch chs chn chain chains",
}
_WORDS = {
    Role.SUMMARY: """
        total totals subtotal sum overall length average mean count duration elapsed dwell wait
        headway interval allowance recovery supplement connection connections forms formed gesamt
        summe insgesamt fahrzeit fahrtzeit reisezeit gesamtfahrzeit haltezeit aufenthalt
        gesamtstrecke gesamtlange lange streckenlange longueur dauer anschluss totaux somme duree
        correspondance totaal reistijd rijtijd totale durata duracion suma totalt summa restid
        razem celkem osszesen yhteensa итого всего tot ttl whole σ
    """,
    Role.EXTRA: """
        platform platforms plat plt pl pf track line path route day days date dates runs operates
        calendar operator toc company note notes remark remarks comment comments footnote footnotes
        type class category stock unit units cars formation facilities seats passengers capacity
        catering crs tiploc stanox uic abbreviation zone fare price speed limit gradient height
        altitude elevation lat latitude lon lng longitude index row seq sequence order direction
        origin destination activity source valid weight load tonnage gleis gl bahnsteig linie tage
        verkehrstage bemerkung bemerkungen hinweis hinweise gattung betreiber einheit kurzel hohe
        voie quai ligne jours remarque remarques observations unite spoor perron dagen opmerking
        opmerkingen binario giorni via anden dias notas spar spor dagar peron tor uwagi kolej
        nastupiste poznamka
    """,
    Role.POSITION: """
        position positions pos distance distances dist chainage milepost mp pk entfernung distanz
        lage streckenkilometer kilometrierung afstand distanza progressiva distancia avstand
        odleglosc vzdalenost км
    """,
    Role.ARRIVAL: """
        a ar arr arrive arrives arrival arrivals arriving in an ank ankunft ankunftszeit arrivee
        aank aankomst arrivo llegada lleg chegada ankomst przyjazd przyj prijezd prij прибытие 着
    """,
    Role.DEPARTURE: """
        d dep dept depart departs departure departures departing leave leaves lv out ab abf abfahrt
        abfahrtszeit v vertr vertrek partenza part salida sal partida avg avgang afg afgang odjazd
        odj odjezd отправление 発
    """,
    Role.PASS: """
        p pass passes passing durchfahrt passage doorkomst transito
    """,
    Role.TRAIN: """
        train trains service services trip trips run journey working headcode zug zuge zugnummer
        zugnr fahrt course trein treinnummer rit treno tren comboio tog pociag vlak поезд
    """,
    Role.STATION: """
        station stations stn stop stops location locations point points place halt bahnhof
        haltestelle betriebsstelle ort gare gares arret halte stazione fermata estacion parada
        estacao stasjon stacja stanice станция
    """,
    Role.TIME: """
        time times zeit uhrzeit heure horaire temps tijd ora orario hora tid czas cas
    """,
}
_NUMBERING = "no nr num number numero nummer n id code ref"
# The extras that sort trains into groups, each of which may have a stock of its own.
_GROUPS = """route line type class category stock unit units cars formation operator toc company
    linie gattung betreiber einheit ligne unite"""
_FILLERS = """of the from to at on and de du des di del van von name names nom naam nome nombre
    scheduled sched planned public booked timing cumulative cum grand running travel operating
    hh mm ss h hhmm hhmmss s sec secs seconds min mins minutes"""
_ROLES: dict[str, Role | None] = {
    **dict.fromkeys(f"{_FILLERS} {_NUMBERING}".split()),
    **dict.fromkeys(" ".join(_LENGTHS.values()).split(), Role.POSITION),
    **{word: role for role, known in _WORDS.items() for word in known.split()},
}
_TIME_UNITS = {"seconds": "s|secs?|seconds?", "minutes": "mins?|minutes?", "clock": "h?h.?mm.*"}
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|\b[dl]['’]")  # as in "stopName" and "d'arrivée"
_LETTER = re.compile(r"(?<![^\W_])[A-Zadpv](?![^\W_])")
_LONGEST = 80  # characters in a heading

# A label that joins a name and a side, in either order.
_SIDE = r"(?P<side>[^\W\d_]+\.?(?:[ _]time)?)"
_GAP = r"(?:[\s,_:/.–-]*[\s,_:/.–(\[-]|(?<=[0-9])(?=[a-z]{3}))"  # none in "T1arr"
_SIDE_LAST = re.compile(rf"(?is)(?P<name>.{{1,200}}?){_GAP}{_SIDE}[)\]]?")
_SIDE_FIRST = re.compile(rf"(?is){_SIDE}[\s_:–-]+(?:at |from )?\(?(?P<name>.{{1,200}}?)\)?")


@functools.lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """Split a heading into words in lower case, without accents. A name in quotes has none."""
    if len(text) > _LONGEST or text.startswith('"'):
        return ()
    spaced = _JOINT.sub(" ", text).casefold().replace("ł", "l")
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return tuple(re.findall(r"[^\W_]+", bare))


def mentions(text: str) -> set[Role]:
    """Return the role of each known word in a text."""
    return set(filter(None, map(_ROLES.get, words(text))))


@functools.lru_cache(maxsize=4096)
def role(text: str) -> Role | None:
    """Return the role of a heading, or None unless every word of it is known.

    So "Train" has a role, while "Train 1" and "Train A" are names.
    """
    heading_words = words(text)
    if not heading_words or any(word not in _ROLES for word in heading_words):
        return Role.EXTRA if text == "#" else None
    found = mentions(text)
    if re.search(r"\w [A-Za-z]$", text) and found & {Role.TRAIN, Role.STATION, Role.EXTRA}:
        return None
    if len(heading_words) > 1 and found & set(SIDES) and "/" not in text and _has_lone_letter(text):
        return None
    if {Role.ARRIVAL, Role.DEPARTURE} <= found:
        return Role.TIME
    timed = Role.TIME in found or {"min", "mins", "minutes"} & set(heading_words)
    if (
        timed
        and not found & set(SIDES)
        and (Role.TRAIN in found or {"running", "travel"} & {*heading_words})
    ):
        return Role.SUMMARY
    if found:
        return min(found, key=lambda each: each.value)
    if is_numbering(text):
        return Role.EXTRA
    return Role.STATION if "name" in heading_words else None


def _has_lone_letter(text: str) -> bool:
    """Return whether a lone letter stands in a heading, like the train's name in "A dep"."""
    return bool(_LETTER.search(_JOINT.sub(" ", text)))


def is_numbering(text: str) -> bool:
    """Return whether a heading has a word for a number or a code, such as "No" or "id"."""
    return not set(words(text)).isdisjoint(_NUMBERING.split())


def heads_groups(text: str) -> bool:
    """Return whether a heading is of the trains' routes or kinds, like "Line" or "Train type"."""
    heading_words = set(words(text)) - {"rolling"}
    others = heading_words - set(_GROUPS.split())
    return others < heading_words and all(
        word in _ROLES and _ROLES[word] in (None, Role.TRAIN) for word in others
    )


def side(text: str) -> Role | None:
    """Return the role of a text that means arrival, departure or pass, and None for any other."""
    found = role(text)
    return found if found in SIDES else None


def time_unit(text: str) -> str | None:
    """Return "seconds", "minutes" or "clock" if a cell names that unit, and otherwise None.

    The unit may stand alone, or in brackets at the end of the cell.
    """
    match = re.fullmatch(r".*[(\[](.*)[)\]]", text[:_LONGEST])
    unit = match[1] if match else text
    spelt = unit if len(unit) == 1 else unit.lower()  # since "S" is for Saturdays
    return next((kind for kind, form in _TIME_UNITS.items() if re.fullmatch(form, spelt)), None)


def length_units(text: str) -> list[str]:
    """Return the symbol of each unit of length that a text names, such as "km" or "mi"."""
    text_words = set(words(text))
    return [unit for unit, names in _LENGTHS.items() if not text_words.isdisjoint(names.split())]


def split_side(label: str) -> tuple[str, str]:
    """Split a label such as "T1 arr" or "Departure (Alder)" into its name and its side's word.

    A label with no side is returned whole, with an empty word. One that can only be a side, such as
    "arr", has an empty name.
    """
    bare = re.sub(r"\s*[(\[][^(\[]*$", "", label) if time_unit(label) else label
    matches = (form.fullmatch(bare) for form in (_SIDE_LAST, _SIDE_FIRST))
    ways = [(match["name"], match["side"]) for match in matches if match and side(match["side"])]
    if ways and not re.search(r"(?i)arr\w*\.? ?/ ?dep", label):  # which holds both
        return max(ways, key=lambda way: (len(way[1]), way[1].islower()))  # as in "dep A"
    return ("", label) if is_sure(label) and side(label) else (label, "")


def is_sure(word: str) -> bool:
    """Return whether a word surely marks a side, as "arr" does. "a" or "in" may be in a name."""
    return word.lower().startswith(("arr", "dep", "ank", "abf"))
