"""Reading files within limits, and writing them whole or not at all."""

import contextlib
import os
import secrets
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

from railax._errors import ScenarioError
from railax._railway.names import printable

LARGEST_FILE = 16 * 2**20
_DENSEST_ARCHIVE = 200  # times its packed size, for a member over LARGEST_FILE

AnyPath = str | os.PathLike[str]
Writer = Callable[[IO[bytes]], None]


def as_path(path: AnyPath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(
            f"expected the name of a file or a folder, not a {type(path).__name__}."
        )
    if "\0" in str(path):
        raise ScenarioError("no file has such a name.")
    return Path(path)


@contextlib.contextmanager
def about(path: AnyPath) -> Iterator[None]:
    """Put a file's name before any refusal, and make one of any failure to read it."""
    name = printable(os.fspath(path)[:300])
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    except OSError as error:
        raise ScenarioError(f"{name}: cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(LARGEST_FILE + 1)
    if len(raw) > LARGEST_FILE:
        raise ScenarioError(f"it is larger than the limit of {LARGEST_FILE >> 20} MiB.")
    return raw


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


def write_all(texts: Mapping[Path, str | bytes | Writer], inputs: Iterable[Path] = ()) -> None:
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
            with drafts[target].open("xb") as file:
                if isinstance(text, str):
                    text = text.encode(errors="backslashreplace")
                file.write(text) if isinstance(text, bytes) else text(file)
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
