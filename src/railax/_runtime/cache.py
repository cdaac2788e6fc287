"""Executables that are compiled once, and kept on disk for later processes.

Whatever goes wrong with the stored copy costs only time, and is logged.
"""

import contextlib
import functools
import hashlib
import itertools
import logging
import os
import pickle
import platform
import secrets
import stat
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import equinox
import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from railax._runtime import compiler
from railax._runtime.compiler import compile_function
from railax._runtime.drafts import Drafts

# The environment variable that names another cache directory. If it is empty, nothing is kept.
VARIABLE = "RAILAX_CACHE"
_MOST_FILES = 64
_DIGEST_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger("railax")


class CachedFunction:
    """A function of arrays with fixed shapes, whose executable is found or made at its first call.

    Several threads may call it at once. One of them reads or compiles the executable while the
    others wait, and then they all run it side by side.

    Args:
        function: What to compile.
        signature: Text that tells the function, its shapes and JAX's settings from all others.
            The executable is stored under it, or not stored if it is None.
        fast: Whether to compile quickly, for slower code.
        sharding: How the results lie on the devices, if it runs on several.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        signature: str | None,
        *,
        fast: bool = False,
        sharding: jax.sharding.Sharding | None = None,
    ) -> None:
        self._function = function
        self._signature = signature
        self._fast = fast
        self._sharding = sharding
        self._devices = 1 if sharding is None else sharding.num_devices
        self._lock = threading.Lock()
        self._path: Path | None = None
        self._stored: jax.stages.Compiled | None = None  # what an earlier process compiled
        self._fresh: jax.stages.Compiled | None = None  # what this process compiled

    def __call__(self, *arguments: PyTree) -> PyTree:
        """Run the function, and wait for its results."""
        stored = self._stored_executable()
        if stored is not None:
            with _log_failure(f"{self._path} cannot be run, so it will be compiled again"):
                return _run(stored, arguments)
        return _run(self._fresh_executable(arguments), arguments)

    def _stored_executable(self) -> jax.stages.Compiled | None:
        """Return the executable from the disk, unless there is none or it has been replaced."""
        with self._lock:
            if self._signature is not None:
                self._path = _usable_path(self._signature, self._devices)
                self._signature = None  # so that the disk is searched only once
                if self._path is not None:
                    self._stored = _read(self._path, self._devices)
            return self._stored

    def _fresh_executable(self, arguments: tuple[PyTree, ...]) -> jax.stages.Compiled:
        """Compile the executable and store it, unless this process has already done so."""
        with self._lock:
            self._stored = None
            if self._fresh is None:
                function = (
                    self._function if self._path is None else _with_fresh_name(self._function)
                )
                jitted = jax.jit(function, out_shardings=self._sharding)
                self._fresh = compile_function(jitted, *arguments, fast=self._fast)
                if self._path is not None:
                    _write(self._path, self._fresh)
            return self._fresh


def _run(executable: jax.stages.Compiled, arguments: tuple[PyTree, ...]) -> PyTree:
    with compiler.single_threaded():
        return jax.block_until_ready(executable(*arguments))


def _with_fresh_name(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """Give a function a name that JAX's own persistent cache has never seen.

    An executable from that cache can be stored again, but without its kernels. JAX decides only
    once in a process whether to use the cache, so it cannot be turned off for one compilation.
    """

    def renamed(*arguments: PyTree) -> PyTree:
        return function(*arguments)

    renamed.__name__ = f"railax_{secrets.token_hex(8)}"
    return renamed


@contextlib.contextmanager
def _log_failure(what: str, level: int = logging.WARNING) -> Iterator[None]:
    """Log any failure of this block, and carry on after it."""
    try:
        yield
    except Exception as error:  # pickle and XLA raise many kinds
        _log.log(level, "%s: %s", what, str(error) or type(error).__name__)


def _usable_path(signature: str, devices: int) -> Path | None:
    """Return the file for an executable, or None if it cannot be kept."""
    directory = os.environ.get(VARIABLE, platformdirs.user_cache_dir("railax"))
    if directory and devices <= jax.local_device_count():  # a cluster's executable is not kept
        with _log_failure(f"the cache {directory} cannot be used"):
            return _path(Path(directory), f"{signature}{devices}")
    return None


def _read(path: Path, devices: int) -> jax.stages.Compiled | None:
    """Load a stored executable onto the first devices, or return None if that cannot be done."""
    with _log_failure(f"{path} cannot be read, so it will be compiled again"):
        if not path.exists():
            return None
        raw = path.read_bytes()
        if raw[:_DIGEST_BYTES] != _digest(path, raw[_DIGEST_BYTES:]):
            raise ValueError("it is damaged")
        compiler.link_lapack()
        code, inputs, outputs = pickle.loads(raw[_DIGEST_BYTES:])
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:devices]
        )
        with _log_failure(f"{path} cannot be marked as used", logging.INFO):
            path.touch()
        return executable
    return None


def _write(path: Path, executable: jax.stages.Compiled) -> None:
    """Store an executable, and remove those that have gone unused for longest."""
    with _log_failure(f"{path} cannot be written, so the next start will compile too"):
        raw = pickle.dumps(serialize_executable.serialize(executable))
        # Renaming a finished file into place lets processes share the directory.
        with Drafts() as drafts:
            with drafts.open(path) as file:
                file.write(_digest(path, raw) + raw)
            drafts.publish()
    with _log_failure(f"the cache {path.parent} cannot be trimmed", logging.INFO):
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def _digest(path: Path, raw: bytes) -> bytes:
    """Return the checksum that heads a stored file. It covers the file's name as well."""
    return hashlib.sha256(path.name.encode() + raw).digest()


def _path(directory: Path, signature: str) -> Path:
    """Return the file in which an executable is stored, and make its directory if need be.

    Raises `PermissionError` if another user owns the directory or can write to it.
    """
    directory.mkdir(0o700, parents=True, exist_ok=True)
    # A stored executable is code, so nobody else may be able to put one there.
    status = directory.stat()
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        raise PermissionError("other users can write to it")
    return directory / f"{hashlib.sha256(f'{_setting()}{signature}'.encode()).hexdigest()}.program"


@functools.cache
def _setting() -> str:
    """Describe all else that an executable depends on: the code, the libraries and the machine."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    versions = [module.__version__ for module in (jax, jaxlib, equinox, np)]
    device = jax.local_devices()[0]
    machine = platform.machine(), _processor(), device.device_kind, device.client.platform_version
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    return repr((source.hexdigest(), sys.version, versions, machine, flags))


def _processor() -> str:
    """Describe the processor's model and features, without the speeds that vary between runs."""
    try:
        with open("/proc/cpuinfo") as file:
            first = itertools.takewhile(str.strip, file)
            return "".join(
                line for line in first if not line.lower().startswith(("cpu mhz", "bogomips"))
            )
    except OSError:  # with no list of its features, trust no other machine
        return f"{platform.processor()} {platform.node()}"
