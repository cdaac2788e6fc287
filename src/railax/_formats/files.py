"""Reading files within limits, and writing them whole or not at all."""

import contextlib
import os
import sys
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import IO

from railax._errors import ScenarioError
from railax._railway.names import printable
from railax._runtime import progress
from railax._runtime.drafts import Drafts

LARGEST_FILE = 16 * 2**20
ZIP_START = b"PK\x03\x04"  # the first bytes of a zip file, and so of a workbook
DELIMITERS = ",;\t|"  # between the cells of a CSV file, as spreadsheets save it
_DENSEST_ARCHIVE = 200  # the highest compression ratio of a zip's member over LARGEST_FILE

AnyPath = str | os.PathLike[str]
Writer = Callable[[IO[bytes]], None]


def as_path(path: AnyPath) -> Path:
    """Return a user's argument as a `Path`, and refuse one that cannot be a file's name."""
    if not isinstance(path, str | os.PathLike):
        raise ScenarioError(
            f"expected the name of a file or a folder, not a {type(path).__name__}."
        )
    if "\0" in str(path):
        raise ScenarioError("no file has such a name.")
    return Path(path)


@contextlib.contextmanager
def errors_naming(path: AnyPath) -> Iterator[None]:
    """Put a file's name in front of the message of any `ScenarioError` raised in this block.

    An `OSError` becomes a `ScenarioError` too, which says that the file cannot be read.
    """
    name = printable(os.fspath(path)[:300])
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    except OSError as error:
        raise ScenarioError(f"{name}: cannot be read: {error.strerror or error}.") from None


def read_bytes(path: Path) -> bytes:
    """Read a whole file, and refuse one that is over the limit on size."""
    with path.open("rb") as file:
        raw = file.read(LARGEST_FILE + 1)
    if len(raw) > LARGEST_FILE:
        raise ScenarioError(f"it is larger than the limit of {LARGEST_FILE >> 20} MiB.")
    return raw


def open_archive(file: Path | IO[bytes], largest: int) -> zipfile.ZipFile:
    """Open a zip, and refuse one that unpacks to over `largest` bytes or is compressed too far.

    A member never yields more bytes than it declares, so the declared sizes can be trusted.
    """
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


def write_all(texts: Mapping[Path, str | bytes | Writer], inputs: Collection[Path] = ()) -> None:
    """Write several files, and replace none until all have been written.

    `texts` gives each file's content as text, as bytes, or as a function that writes to the open
    file. A path that is one of the `inputs` is refused.
    """
    check_outputs(texts, inputs)
    with progress.stage("Writing"), Drafts() as drafts:
        for path, text in texts.items():
            progress.report(path.name)
            with _writing(path), drafts.open(path) as file:
                if isinstance(text, str):
                    file.write(text.encode(errors="backslashreplace"))
                elif isinstance(text, bytes):
                    file.write(text)
                else:
                    text(file)
                file.flush()
                os.fsync(file.fileno())
        try:
            drafts.publish()
        except OSError as error:
            with _writing(Path(error.filename2 or "")):
                raise


def check_outputs(paths: Collection[Path], inputs: Collection[Path] = ()) -> None:
    """Refuse output paths that cannot be written, clash with each other, or are among `inputs`.

    Nothing is written, so a command can call this before it starts its work.
    """
    seen: dict[Path, Path] = {}
    for path in paths:
        with _writing(path):
            _check_output(path, inputs)
            if _identity(path) in seen:
                raise OSError("another of the outputs is the same file. Choose another name")
            seen[_identity(path)] = path
    for identity, path in seen.items():
        for folder in identity.parents:
            if folder in seen:
                with _writing(seen[folder]):
                    raise OSError(f"it is also to be the folder of {printable(str(path))}")


def is_same_file(first: Path, second: Path) -> bool:
    """Return whether two names are of one file, which need not exist yet."""
    return _identity(first) == _identity(second)


def _identity(path: Path) -> Path:
    """Return a file's absolute path with links resolved, case-folded on macOS and Windows."""
    name = os.path.realpath(path)
    return Path(name.casefold() if sys.platform in ("darwin", "win32") else name)


def _check_output(path: Path, inputs: Collection[Path]) -> None:
    """Raise `OSError` if a file would replace an input, or could not be written."""
    if path.exists() and any(path.samefile(source) for source in inputs if source.exists()):
        raise OSError("it is an input. Choose another name")
    if path.exists() and not path.is_file():
        raise OSError("something that is not a file has that name")
    folder = next(each for each in Path(os.path.realpath(path)).parents if each.exists())
    if not folder.is_dir():
        raise OSError(f"{printable(str(folder))} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise OSError(f"there is no permission to write in {printable(str(folder))}")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` in this block into a `ScenarioError` that names the file."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise ScenarioError(f"{printable(str(path))}: cannot be written: {reason}.") from None
