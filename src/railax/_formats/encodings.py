"""Decoding text files, whichever of the common encodings they are in.

A legacy code page is guessed from the rules by which languages spell their words. The usual method,
which counts how often each letter occurs, needs more text than the few names in a table.
"""

import codecs
import contextlib
import re
import unicodedata

from railax._errors import ScenarioError, warn
from railax._railway.names import quoted

_CODE_PAGES = (
    *("cp1252", "cp1250", "iso8859-2", "cp1254", "cp1257", "cp850", "mac-roman"),
    *("cp1251", "koi8-r", "cp1253", "cp932", "gbk", "big5", "cp949", "cp1255", "cp1256", "cp874"),
)
_MOST_WORDS = 2000
_WORD = re.compile(r"[0-9A-Za-z\x80-\U0010ffff]{1,60}")
_SIGNS = "\u00a0–—‘’‚“”„…°§†‡‰€·•«»×±©®™"  # which all of Windows' code pages have alike

_VOWEL, _CONSONANT = "[aeiouyáéíóúýäöü]", "[b-df-hj-np-tv-xz]"
# The contexts in which each letter of cp1252 occurs, in the languages that use it. Similar code
# pages give the same bytes to other letters, which occur in other contexts. So "Bøeclav" does not
# match, and is really "Břeclav" in cp1250.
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

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8 = "utf-8-sig"
_ACCENT = re.compile("[\u0300-\u036f\u1160-\u11ff\u3099\u309a]")
_ACCENTED = re.compile(f".{_ACCENT.pattern}+")


def decodings(raw: bytes) -> dict[str, list[str]]:
    """Return, for each plausible code page, the words that are not ASCII as it decodes them.

    A code page is left out if it gives something that is no word, or the same words as an earlier
    one.
    """
    lines = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:_MOST_WORDS])
    found: dict[str, list[str]] = {}
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            raw.decode(page)
            words = [word for word in _WORD.findall(lines.decode(page)) if not word.isascii()]
            words = list(dict.fromkeys(words))[:_MOST_WORDS]
            if words and all(map(_is_word, words)) and words not in found.values():
                found[page] = words
    return found


def _letter_runs(word: str) -> list[str]:
    """Split a word into its runs of letters."""
    return re.findall(r"[^\W0-9¼½¾²³ºªµ]+", word)


def _is_word(word: str) -> bool:
    """Return whether this could be a word: no odd signs, mixed scripts or stray capitals."""
    if re.search(rf"[^\w{_SIGNS}£、。（）・]|[¼½¾³¹²][^\W0-9]|£[^0-9]|[\uff61-\uff9f]", word):
        return False
    for part in _letter_runs(word):
        scripts = {unicodedata.name(c, "?").split()[0] for c in part}
        cased = part.isascii() or part[1:] == part[1:].lower() or part.replace("ß", "S").isupper()
        if (len(scripts) > 1 and not scripts.isdisjoint(("LATIN", "GREEK"))) or not cased:
            return False
        if scripts == {"LATIN"} and re.search(r"[^\x00-\x7f]{5}", part):
            return False
    return True


def safe_guess(found: dict[str, list[str]]) -> str | None:
    """Return the one code page in which the words are plausibly spelt, or None if it is unclear.

    `found` is the result of `decodings`.
    """
    fitting = [page for page, words in found.items() if _is_spelt_in(page, words)]
    return fitting[0] if len(fitting) == 1 else None


def _is_spelt_in(page: str, words: list[str]) -> bool:
    """Return whether the words follow the spelling of the languages that use a code page."""
    if page == "cp1252":
        return not any(_WESTERN.sub("", word) for word in words)
    parts = [part for word in words for part in _letter_runs(word)]
    if page == "cp932":
        return any(re.search("[ぁ-ヶ]{2}", part) for part in parts)
    spelling = {"cp1251": _CYRILLIC, "cp1253": _GREEK}.get(page)
    names = [part for part in parts if len(part) > 3 and part.istitle() and not part.isascii()]
    return bool(spelling and names and all(map(spelling.fullmatch, parts)))


def _marked_encoding(start: bytes) -> str:
    """Return the encoding that a byte-order mark or UTF-16's zeros show, or else UTF-8."""
    name = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    if name:
        return name
    even, odd = start[0:200:2], start[1:200:2]
    for zeros, others, name in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return name
    return _UTF8


def likeliest_encoding(sample: bytes, encoding: str | None) -> str:
    """Return the likeliest encoding of a file that is too large to decode at once.

    The `sample` should hold the file's start and its lines that are not ASCII. `encoding` is the
    one that the user gave, if any.
    """
    chosen = _first_choice(sample, encoding)
    if chosen != _UTF8 or _is_utf8(sample) or _is_damaged(sample):
        return chosen.removesuffix("-sig")
    return safe_guess(decodings(sample)) or "utf-8"


def _first_choice(raw: bytes, encoding: str | None) -> str:
    """Return the encoding to try first: the user's, unless the file plainly shows its own.

    If the user gave none, it is the one that the file's first bytes show, or else UTF-8.

    One `--encoding` serves all of a command's files, and they need not agree.
    """
    if encoding is None or _shows_own_encoding(raw, _codec_name(encoding)):
        return _marked_encoding(raw)
    return encoding


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Decode a whole file, and turn its line ends into newlines.

    If a file is not UTF-8 and no `encoding` applies, its code page is guessed, with a warning. A
    file that cannot be decoded is refused.
    """
    chosen = _first_choice(raw, encoding)
    try:
        text = raw.decode(chosen)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        fault = f"line {line} is not {chosen.upper().removesuffix('-SIG')} text."
        if chosen != _UTF8 or _is_damaged(raw):
            advice = ", or give another --encoding" if chosen == encoding else ""
            raise ScenarioError(f"{fault} Save the file as UTF-8{advice}.") from None
        text = _decode_by_guess(raw, line)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ScenarioError(f"it is not text: line {line} has a NUL character. Save it in UTF-8.")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def compose_accents(text: str) -> str:
    """Join each accent to its letter, so that names which look the same are the same.

    Unlike the whole of NFC, it leaves the variant ideographs of Japanese names as they are.
    """
    if text.isascii():
        return text
    return _ACCENTED.sub(lambda match: unicodedata.normalize("NFC", match[0]), text)


def escape_accents(text: str) -> str:
    """Escape each separate accent in TOML or JSON, so that reading it back does not join it."""
    return text if text.isascii() else _ACCENT.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _codec_name(encoding: str) -> str:
    """Return Python's own name for an encoding, or refuse one that does not exist."""
    try:
        "a".encode(encoding)
    except (LookupError, ValueError, TypeError):
        raise ScenarioError(f"there is no text encoding {quoted(str(encoding))}.") from None
    return codecs.lookup(encoding).name


def _shows_own_encoding(raw: bytes, stated: str) -> bool:
    """Return whether a file's bytes settle its encoding, whichever one the user has `stated`."""
    if raw.startswith((codecs.BOM_UTF8, *(mark for mark, _ in _BYTE_ORDER_MARKS))):
        return True
    if _marked_encoding(raw) != _UTF8:
        return True
    # UTF-16 and ISO 2022 can be valid UTF-8 too, but for their zeros and escapes.
    return _is_utf8(raw) and b"\0" not in raw and not ("2022" in stated and b"\x1b" in raw)


def _is_utf8(raw: bytes) -> bool:
    return raw.decode("utf-8", "ignore").encode() == raw


def _is_damaged(raw: bytes) -> bool:
    """Return whether a file is binary, or is UTF-8 with some broken lines."""
    lines = [line for line in raw.splitlines() if not line.isascii()]
    mostly_utf8 = 2 * sum(map(_is_utf8, lines)) >= len(lines)
    return b"\0" in raw or raw.startswith(codecs.BOM_UTF8) or mostly_utf8


def _decode_by_guess(raw: bytes, line: int) -> str:
    """Decode a file in a guessed code page with a warning, or refuse it if the guess is unsafe.

    `line` is the first line that is not UTF-8, for the message.
    """
    found = decodings(raw)
    page = safe_guess(found)
    if page:
        warn(
            f"line {line} is not UTF-8, so the file was read as {page}. If "
            f"{quoted(found[page][0])} is wrong, give --encoding."
        )
        return raw.decode(page)
    # A word that the candidates spell differently lets the user choose.
    words = max(zip(*found.values(), strict=False), key=lambda each: len(set(each)), default=())
    options = ", ".join(f"{page} for {quoted(w)}" for page, w in zip(found, words, strict=True))
    raise ScenarioError(
        f"line {line} is not UTF-8 text, and its encoding cannot be told. Save the file as UTF-8, "
        f"or give --encoding: {options or 'cp1252, perhaps'}."
    )
