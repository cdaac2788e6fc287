"""Reading files of any common encoding, and writing them whole or not at all."""

import codecs
import contextlib
import os
import re
import secrets
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

from railax._errors import RailaxWarning, ScenarioError
from railax._railway.names import printable, quoted

LARGEST_FILE = 16 * 2**20
_DENSEST_ARCHIVE = 200  # times its packed size, for a member over LARGEST_FILE
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name before any refusal, and make one of any failure to read it."""
    name = printable(os.fspath(path)[:300])
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    except OSError as error:
        raise ScenarioError(f"{name}: cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path) -> bytes:
    if "\0" in str(path):
        raise ScenarioError("no file has such a name.")
    with path.open("rb") as file:
        raw = file.read(LARGEST_FILE + 1)
    if len(raw) > LARGEST_FILE:
        raise ScenarioError(f"it is larger than the limit of {LARGEST_FILE >> 20} MiB.")
    return raw


def marked_encoding(start: bytes) -> str:
    """From a byte-order mark or the zeros of UTF-16, and else UTF-8."""
    if name := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return name
    even, odd = start[0:200:2], start[1:200:2]
    for zeros, others, name in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if zeros.count(0) > len(zeros) / 2 > others.count(0):
            return name
    return "utf-8-sig"


def decoded(raw: bytes, encoding: str | None = None) -> str:
    """With plain line ends. A code page has to be guessed, so it gets a warning."""
    chosen = encoding or marked_encoding(raw)
    try:
        text = raw.decode(chosen)
    except LookupError:
        raise ScenarioError(f"there is no text encoding {quoted(chosen)}.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if chosen != "utf-8-sig" or (text := _guessed(raw, line)) is None:  # type: ignore[assignment]
            name = chosen.upper().removesuffix("-SIG")
            raise ScenarioError(
                f"line {line} is not {name} text. Save the file as UTF-8."
            ) from None
    if "\0" in text:
        raise ScenarioError("it is not text. Save it in UTF-8.")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _guessed(raw: bytes, line: int) -> str | None:
    from charset_normalizer import from_bytes

    lines = [each for each in raw.splitlines() if not each.isascii()]
    if b"\0" in raw or any(each.decode("utf-8", "ignore").encode() == each for each in lines):
        return None  # binary, or UTF-8 that is damaged
    # Western text has its accents one or two at a time, which is too little for statistics.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", raw) and (best := from_bytes(b"\n".join(lines[:200])).best()):
        encoding = best.encoding
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        return None
    sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warnings.warn(
        f"line {line} is not UTF-8, so the file was read as {encoding}. If "
        f"{quoted(sample[0] if sample else '')} is wrong, save it as UTF-8.",
        RailaxWarning,
        stacklevel=2,
    )
    return text


def open_archive(file: Path | IO[bytes], largest: int) -> zipfile.ZipFile:
    """A zip whose contents are within the limits. It yields no more than it declares."""
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise ScenarioError("it is not a zip archive, or is damaged.") from None
    members = archive.infolist()
    if sum(each.file_size for each in members) > largest:
        fault = f"unpacked, it is larger than the limit of {largest >> 20} MiB."
    elif any(
        each.file_size > max(LARGEST_FILE, _DENSEST_ARCHIVE * each.compress_size)
        for each in members
    ):
        fault = f"it unpacks to more than the limit of {_DENSEST_ARCHIVE} times its size."
    else:
        return archive
    archive.close()
    raise ScenarioError(fault)


def write_all(texts: Mapping[Path, str], inputs: Iterable[Path] = ()) -> None:
    """No file is replaced until all have been written, and no input ever is."""
    drafts: dict[Path, Path] = {}
    path = Path()
    try:
        for path in texts:
            if path.exists() and any(path.samefile(source) for source in inputs if source.exists()):
                raise OSError("it is an input. Choose another name")
            if path.exists() and not path.is_file():
                raise OSError("something that is not a file has that name")
        for path, text in texts.items():
            (target := path.resolve()).parent.mkdir(parents=True, exist_ok=True)
            drafts[target] = target.with_name(f".railax-{secrets.token_hex(8)}")
            with drafts[target].open(
                "x", encoding="utf-8", errors="backslashreplace", newline=""
            ) as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        reason = error.strerror or error
        raise ScenarioError(f"{printable(str(path))}: cannot be written: {reason}.") from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
