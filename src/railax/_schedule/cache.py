"""Compiled programs on disk. Whatever goes wrong here costs only time."""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import platform
import stat
import sys
import tempfile
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

VARIABLE = "RAILAX_CACHE"  # the directory; unset or empty, nothing is kept
_MOST_FILES = 64
_DIGEST = hashlib.sha256().digest_size


def fetch(signature: str) -> tuple[Any, Any] | None:
    """A program, and the note that was stored with it."""
    with contextlib.suppress(Exception):
        if path := _path(signature):
            raw = path.read_bytes()
            if raw[:_DIGEST] == _digest(path, raw[_DIGEST:]):
                # JAX links LAPACK in when it lowers a call, which a stored program skips.
                jax.jit(lambda x: jax.lax.linalg.cholesky(x, symmetrize_input=False)).lower(
                    np.eye(1)
                )
                (code, inputs, outputs), note = pickle.loads(raw[_DIGEST:])
                program = serialize_executable.deserialize_and_load(
                    code, inputs, outputs, execution_devices=jax.local_devices()[:1]
                )
                with contextlib.suppress(OSError):
                    path.touch()
                return program, note
    return None


def store(signature: str, program: Any, note: Any) -> None:
    with contextlib.suppress(Exception):
        if path := _path(signature):
            raw = pickle.dumps((serialize_executable.serialize(program), note))
            # Renaming a finished file into place lets processes share the directory.
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, "draft")
                draft.write_bytes(_digest(path, raw) + raw)
                draft.replace(path)
            for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()


def _digest(path: Path, raw: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + raw).digest()


def _path(signature: str) -> Path | None:
    if not (name := os.environ.get(VARIABLE)):
        return None
    (directory := Path(name)).mkdir(0o700, parents=True, exist_ok=True)
    # A stored program is code, so nobody else may be able to put one there.
    status = directory.stat()
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return directory / f"{hashlib.sha256(f'{_setting()}{signature}'.encode()).hexdigest()}.program"


@functools.cache
def _setting() -> str:
    """All else that a compiled program depends on: the code, the libraries and the machine."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    versions = [module.__version__ for module in (jax, jaxlib, equinox, np)]
    device = jax.local_devices()[0]
    machine = platform.machine(), _processor(), device.device_kind, device.client.platform_version
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return repr((source.hexdigest(), sys.version, versions, machine, flags))


def _processor() -> str:
    try:
        with open("/proc/cpuinfo") as file:
            first = itertools.takewhile(str.strip, file)
            return "".join(
                line for line in first if not line.lower().startswith(("cpu mhz", "bogomips"))
            )
    except OSError:  # with no list of its features, trust no other machine
        return f"{platform.processor()} {platform.node()}"
