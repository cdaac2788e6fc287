"""Running a function of a tree of host arrays, compiled once for each set of their shapes.

All the numbers cross to the device in one flat array, since each crossing has a fixed cost.
"""

import contextlib
import functools
import inspect
import math
import os
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.core import Tracer
from jaxtyping import Float, PyTree

from railax._numerics.arrays import AnyArray, namespace
from railax._runtime import compiler
from railax._runtime.cache import CachedFunction
from railax._runtime.compiler import jax_settings, own_settings

_Argument = TypeVar("_Argument")
_Result = TypeVar("_Result")
_Numbers = Float[AnyArray, " numbers"]

_MOST_THREADS = 8  # any more would sit idle, waiting for the Python between the solves

# How many more numbers may be passed to quickly compiled code, before optimised code is used.
_allowance = ContextVar("allowance", default=0)
_lookup_lock = threading.Lock()  # or else `lru_cache` may give two threads an executable each


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Form:
    """A tree without its numbers: its structure, and the shape and the dtype of each leaf."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]


def run(
    function: Callable[[_Argument], _Result], argument: _Argument, kept: bool = True
) -> _Result:
    """Apply a function to a tree of host arrays, with an executable compiled for their shapes.

    If `kept`, the executable is stored on disk under the function's `name`. Threads may call this
    at once, and their executables run in parallel. A thread sees its caller's `fast_compile`, and
    its listener to progress, only if it runs in a `contextvars.copy_context()`.
    """
    form, numbers = _pack(argument)
    allowance = _allowance.get() - numbers.size
    _allowance.set(allowance)
    with own_settings():
        with _lookup_lock:
            executable = _executable(function, form, allowance >= 0, kept, jax_settings())
        result_form, results = executable(numbers)
        return _unpack(result_form, np.array(results))


def side_by_side(
    work: Callable[[_Argument], _Result], items: Sequence[_Argument]
) -> Generator[_Result, None, None]:
    """Do some work for each item on the processor's cores, and yield the results in order.

    The work should spend its time in `run`, which gets optimised executables here.
    """

    def job(item: _Argument) -> _Result:
        with fast_compile(False):
            return work(item)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(min(cores or 1, _MOST_THREADS))
    try:
        for each in [pool.submit(copy_context().run, job, item) for item in items]:
            yield each.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def fast_compile(wanted: bool = True) -> Iterator[None]:
    """Compile quickly, for slower code, inside a block that is likely to be short.

    Each call of `run` in the block takes the size of its argument off an allowance, which starts at
    `CompilerOptions.fast_numbers`. Once that is spent, the calls get optimised executables. The
    change depends on the work alone, and not on the clock or the cache, so the same work always
    gives the same digits.
    """
    token = _allowance.set(compiler.current().fast_numbers if wanted else 0)
    try:
        yield
    finally:
        _allowance.reset(token)


def name(function: Callable[..., Any]) -> str:
    """Return a name for a function, or for a callable object, to identify it in the cache."""
    if inspect.isfunction(function):
        return f"{function.__module__}.{function.__qualname__}"
    return repr(function)


def concrete(tree: PyTree) -> PyTree | None:
    """Return the tree in host arrays, or None if its values are not known.

    They are known under `grad`, but not under `jit` or `vmap`.
    """
    leaves, structure = jax.tree.flatten(tree)
    values = [x.to_concrete_value() if isinstance(x, Tracer) else x for x in leaves]
    if any(value is None for value in values):
        return None
    return jax.tree.unflatten(structure, map(np.asarray, values))


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


@functools.lru_cache(maxsize=64)
def _executable(
    function: Callable[[Any], Any], form: _Form, fast: bool, kept: bool, settings: str
) -> CachedFunction:
    """Return an executable that takes `_pack`'s flat array, and gives the result packed too."""

    def flat(numbers: _Numbers) -> tuple[_Form, Float[AnyArray, " results"]]:
        return _pack(function(_unpack(form, numbers)))

    signature = f"{name(function)}{form}{fast}{settings}" if kept else None
    return CachedFunction(flat, signature, fast=fast)


def _pack(tree: PyTree) -> tuple[_Form, _Numbers]:
    """Flatten a tree into its form and one array of floats, which hold the integers exactly."""
    leaves, structure = jax.tree.flatten(tree)
    numbers = namespace(leaves[0]).concatenate([x.ravel() for x in leaves], dtype=float)
    return _Form(structure, tuple((x.shape, x.dtype) for x in leaves)), numbers


def _unpack(form: _Form, numbers: _Numbers) -> PyTree:
    """Rebuild the tree that `_pack` flattened."""
    leaves, start = [], 0
    for shape, dtype in form.leaves:
        end = start + math.prod(shape)
        leaves.append(numbers[start:end].reshape(shape).astype(dtype, copy=False))
        start = end
    return jax.tree.unflatten(form.structure, leaves)
