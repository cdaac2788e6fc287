"""Guessing a text's code page from how languages spell their words.

A table has a few names and no sentences, which is too little for the statistics of letters.
"""

import contextlib
import re
import unicodedata

_PAGES = (
    *("cp1252", "cp1250", "iso8859-2", "cp1254", "cp1257", "cp850", "mac-roman"),
    *("cp1251", "koi8-r", "cp1253", "cp932", "gbk", "big5", "cp949", "cp1255", "cp1256", "cp874"),
)
_MOST_WORDS = 2000
_WORD = re.compile(r"[0-9A-Za-z\x80-\U0010ffff]{1,60}")
_SIGNS = "\u00a0–—‘’‚“”„…°§†‡‰€·•«»×±©®™"  # which all of Windows' code pages have alike

_VOWEL, _CONSONANT = "[aeiouyáéíóúýäöü]", "[b-df-hj-np-tv-xz]"
# Where each letter of cp1252 stands in the languages that have it. Its neighbours put other
# letters at the same bytes, and those stand elsewhere: "Bøeclav" is "Břeclav".
_WESTERN = re.compile(
    "|".join(
        (
            f"[\\x00-\\x7fáäåéíóöúüôß{_SIGNS}]",
            rf"(?<![aeo])è(?={_CONSONANT}{{1,2}}es?\b|s\b|gu|qu)",  # not č
            f"(?<!{_VOWEL})[øæ](?![aeiouáéíóú])",  # not ř or ć
            f"(?<={_VOWEL})ñ(?={_VOWEL})",  # not ń
            r"ã(?=[oe])|(?<=[hç])ã\b|õ(?=e)",  # not ă or ő
            r"ç(?=[aouãõ])|à\b|(?<=[ao])[îï]|\bî(?=le)|î(?=me)|(?<=[aeiou])ë|(?<=o)[ùû]|œ",
            r"â(?=[tlcnmq])|ê(?=t(?:s|es?|res?)?\b|[mn]es?\b|s\b)",  # not ā or ę
            rf"(?<={_CONSONANT})ò\b|(?<=[lrsch])ì\b",  # not ň or ě
            r"(?<=[0-9])[¼½¾]|(?<=[ms)])[²³](?![a-z])|(?<![a-z])[µ£](?=[0-9ms]\b|[0-9])|[ºª]\b",
        )
    ),
    re.IGNORECASE,
)
_GREEK = re.compile("[^άέήίόύώΆΈΉΊΌΎΏςΰ]*[άέήίόύώΆΈΉΊΌΎΏ][^άέήίόύώςΰ]*ς?|[Α-Ω]+|.{1,3}")
_CYRILLIC = re.compile("(?i)(?![ьъы])(?!.*[^аеёиіїоуыэюяєьъ]{5})(?=.*[аеёиіїоуыэюяєъ]).*|.{1,3}")


def readings(raw: bytes) -> dict[str, list[str]]:
    """Decode the text in each plausible code page, and list the words that are not ASCII.

    A code page is left out if it gives something that is no word, or the same words as another.
    """
    lines = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:_MOST_WORDS])
    found: dict[str, list[str]] = {}
    for page in _PAGES:
        with contextlib.suppress(UnicodeError):
            raw.decode(page)
            words = [word for word in _WORD.findall(lines.decode(page)) if not word.isascii()]
            words = list(dict.fromkeys(words))[:_MOST_WORDS]
            if words and all(map(_is_word, words)) and words not in found.values():
                found[page] = words
    return found


def _parts(word: str) -> list[str]:
    """Split a word into its runs of letters."""
    return re.findall(r"[^\W0-9¼½¾²³ºªµ]+", word)


def _is_word(word: str) -> bool:
    """Return whether this could be a word: no odd signs, mixed scripts or stray capitals."""
    if re.search(rf"[^\w{_SIGNS}£、。（）・]|[¼½¾³¹²][^\W0-9]|£[^0-9]|[\uff61-\uff9f]", word):
        return False
    for part in _parts(word):
        scripts = {unicodedata.name(c, "?").split()[0] for c in part}
        cased = part.isascii() or part[1:] == part[1:].lower() or part.replace("ß", "S").isupper()
        if (len(scripts) > 1 and not scripts.isdisjoint(("LATIN", "GREEK"))) or not cased:
            return False
        if scripts == {"LATIN"} and re.search(r"[^\x00-\x7f]{5}", part):
            return False
    return True


def safe_guess(found: dict[str, list[str]]) -> str | None:
    """Return the only code page whose words are spelt as its languages spell, or else None."""
    fitting = [page for page, words in found.items() if _is_spelt_in(page, words)]
    return fitting[0] if len(fitting) == 1 else None


def _is_spelt_in(page: str, words: list[str]) -> bool:
    """Return whether the words follow the spelling of the languages that use a code page."""
    if page == "cp1252":
        return not any(_WESTERN.sub("", word) for word in words)
    parts = [part for word in words for part in _parts(word)]
    if page == "cp932":
        return any(re.search("[ぁ-ヶ]{2}", part) for part in parts)
    spelling = {"cp1251": _CYRILLIC, "cp1253": _GREEK}.get(page)
    names = [part for part in parts if len(part) > 3 and part.istitle() and not part.isascii()]
    return bool(spelling and names and all(map(spelling.fullmatch, parts)))
