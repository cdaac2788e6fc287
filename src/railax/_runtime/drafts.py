"""Files that are written whole or not at all, even if the process is stopped meanwhile."""

import contextlib
import os
import secrets
import shutil
import tempfile
import threading
from pathlib import Path
from typing import IO, Self

_LONGEST_WAIT = 1.0  # s, for a file system that does not answer

_lock = threading.Lock()  # held while any name is made, changed or removed
_unfinished: set["Drafts"] = set()


class Drafts:
    """A set of files that are written under hidden names, and then renamed all at once.

    Leaving its `with` block removes whatever has not been published, with the folders that were
    made for it.
    """

    def __init__(self) -> None:
        self._targets: dict[Path, Path] = {}  # by draft
        self._new_folders: list[Path] = []  # each after its parent
        self._scratch_folders: list[str] = []

    def __enter__(self) -> Self:
        with _lock:
            _unfinished.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            self._discard()
            _unfinished.remove(self)

    def open(self, path: Path) -> IO[bytes]:
        """Open a new draft of a file, or of a symbolic link's target. The caller closes it."""
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".railax-{secrets.token_hex(8)}")
        with _lock:
            self._new_folders += [each for each in reversed(target.parents) if not each.exists()]
            target.parent.mkdir(parents=True, exist_ok=True)
            self._targets[draft] = target
            return draft.open("xb")

    def scratch_folder(self) -> str:
        """Make a temporary folder, which is removed when the `with` block ends."""
        with _lock:
            self._scratch_folders.append(tempfile.mkdtemp(prefix="railax-"))
            return self._scratch_folders[-1]

    def publish(self) -> None:
        """Put each draft in the place of its file."""
        with _lock:
            for draft, target in self._targets.items():
                draft.replace(target)
            self._targets.clear()
            self._new_folders.clear()

    def _discard(self) -> None:
        """Remove the unpublished drafts, the folders made for them, and the scratch folders."""
        for draft in self._targets:
            with contextlib.suppress(OSError):
                draft.unlink()
        for folder in reversed(self._new_folders):
            with contextlib.suppress(OSError):
                folder.rmdir()
        for scratch in self._scratch_folders:
            shutil.rmtree(scratch, ignore_errors=True)


def discard_all() -> None:
    """Remove every thread's drafts, for a process that is about to end without unwinding.

    Files that are being published are published first. A thread that touches a draft afterwards
    waits for ever.
    """
    _lock.acquire(timeout=_LONGEST_WAIT)
    for drafts in list(_unfinished):
        drafts._discard()
