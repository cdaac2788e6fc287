"""Calling a function so that it and its derivatives all run as railax's own executables.

Outside `jit`, JAX would compile each derivative of a jitted function with XLA's defaults, and
afresh in every process. A call here is a primitive instead. Its derivatives, their transposes
and their batches are more calls of the same kind, and `executable` runs them all.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

from railax._runtime import executable

_Arrays = Sequence[Any]
_Flat = Callable[[_Arrays], _Arrays]
_Flags = tuple[bool, ...]


def call(function: Callable[[PyTree], _Arrays], argument: PyTree, kept: bool = True) -> _Arrays:
    """Apply a function so that it and its derivatives run as railax's own executables.

    `function` must be hashable. If its executables are `kept` on disk, they are stored under its
    `executable.name`, so the `repr` of a callable object must tell it from every other.
    """
    leaves, structure = jax.tree.flatten(argument)
    flat = _Flattened(function, structure)
    if executable.concrete(leaves) is None:  # under `jit` or `vmap`
        return _inline(flat, leaves)
    return _call.bind(*leaves, function=flat, kept=kept)


def gradient(function: Callable[[PyTree], Any], argument: PyTree, by: _Flags) -> _Arrays:
    """Return a scalar function's gradient with respect to the leaves that `by` flags."""
    return call(_Gradient(function, by), argument)


@dataclass(frozen=True)
class _Flattened:
    """A function of a tree, as a function of the list of that tree's leaves."""

    function: Callable[[PyTree], _Arrays]
    structure: Any

    def __call__(self, leaves: _Arrays) -> _Arrays:
        return list(self.function(jax.tree.unflatten(self.structure, leaves)))


@dataclass(frozen=True)
class _Gradient:
    """A scalar function's gradient with respect to the leaves of its argument that `by` flags."""

    function: Callable[[PyTree], Any]
    by: _Flags

    def __call__(self, argument: PyTree) -> _Arrays:
        leaves, structure = jax.tree.flatten(argument)
        flat = _Flattened(lambda argument: [self.function(argument)], structure)
        return _Cotangent(flat, self.by)([*leaves, jnp.ones(())])

    def __repr__(self) -> str:
        return f"gradient of {executable.name(self.function)} by {self.by}"


@dataclass(frozen=True)
class _Tangent:
    """A function's forward derivative. It takes the primals, and then the active ones' tangents."""

    function: _Flat
    is_active: _Flags

    def __call__(self, arrays: _Arrays) -> _Arrays:
        primals, tangents = arrays[: len(self.is_active)], list(arrays[len(self.is_active) :])
        function, point = _restrict_to_flagged(self.function, primals, self.is_active)
        return jax.jvp(function, (point,), (tangents,))[1]


@dataclass(frozen=True)
class _Cotangent:
    """A function's reverse derivative. It takes all the primals, and then each result's cotangent.

    It returns a cotangent for each active primal.
    """

    function: _Flat
    is_active: _Flags

    def __call__(self, arrays: _Arrays) -> _Arrays:
        primals, cotangents = arrays[: len(self.is_active)], list(arrays[len(self.is_active) :])
        return jax.vjp(*_restrict_to_flagged(self.function, primals, self.is_active))[1](
            cotangents
        )[0]


@dataclass(frozen=True)
class _Vmapped:
    """A function under `vmap`, with the mapped axis of each argument, or None, in `axes`."""

    function: _Flat
    axes: tuple[int | None, ...]

    def __call__(self, arrays: _Arrays) -> _Arrays:
        return jax.vmap(self.function, (list(self.axes),))(list(arrays))


def _restrict_to_flagged(function: _Flat, arrays: _Arrays, flags: _Flags) -> tuple[_Flat, _Arrays]:
    """Return the function with its unflagged arguments fixed, and the flagged arrays."""
    return lambda some: function(_fill_in(arrays, flags, some)), list(compress(arrays, flags))


def _fill_in(arrays: _Arrays, flags: _Flags, some: _Arrays) -> _Arrays:
    """Return the arrays, with the flagged ones replaced by those of `some` in turn."""
    others = iter(some)
    return [next(others) if flag else x for x, flag in zip(arrays, flags, strict=True)]


@functools.partial(jax.jit, static_argnums=0)
def _inline(function: _Flat, arrays: _Arrays) -> _Arrays:
    return function(arrays)


def _run(*arrays: Any, function: _Flat, kept: bool) -> _Arrays:
    """Evaluate a call of the primitive on known arrays."""
    with executable.fast_compile():
        return jax.device_put(executable.run(function, list(map(np.asarray, arrays)), kept))


def _shapes(*arrays: Any, function: _Flat, kept: bool) -> _Arrays:
    """Return the shapes of a call's results, without running it.

    Those of a derivative follow from its function's, and to trace it could take a second.
    """
    if isinstance(function, _Tangent):
        return _shapes(*arrays[: len(function.is_active)], function=function.function, kept=kept)
    if isinstance(function, _Cotangent):
        return [ShapedArray(x.shape, x.dtype) for x in compress(arrays, function.is_active)]
    shapes = _inline.eval_shape(function, [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays])
    return [ShapedArray(x.shape, x.dtype) for x in shapes]


def _jvp(primals: _Arrays, tangents: _Arrays, *, function: _Flat, kept: bool) -> Any:
    """Return a call's results and their tangents, each from another call of the primitive."""
    is_active = tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)
    arrays = *primals, *compress(tangents, is_active)
    results = _call.bind(*primals, function=function, kept=kept)
    return results, _call.bind(*arrays, function=_Tangent(function, is_active), kept=kept)


def _transpose(cotangents: _Arrays, *arrays: Any, function: _Flat, kept: bool) -> _Arrays:
    """Transpose a call. It is linear in its undefined arguments, so zeros will do for them."""
    if all(isinstance(each, ad.Zero) for each in cotangents):
        return [None] * len(arrays)
    linear = tuple(map(ad.is_undefined_primal, arrays))
    zeros = [np.zeros(x.aval.shape, x.aval.dtype) for x in compress(arrays, linear)]
    given = *_fill_in(arrays, linear, zeros), *map(ad.instantiate_zeros, cotangents)
    results = _call.bind(*given, function=_Cotangent(function, linear), kept=kept)
    return _fill_in([None] * len(arrays), linear, results)


def _batch(arrays: _Arrays, axes: Sequence[int | None], *, function: _Flat, kept: bool) -> Any:
    """Turn a call under `vmap` into one call of the mapped function."""
    results = _call.bind(*arrays, function=_Vmapped(function, tuple(axes)), kept=kept)
    return results, [0] * len(results)


_call = Primitive("railax_call")
_call.multiple_results = True
_call.def_impl(_run)
_call.def_abstract_eval(_shapes)
ad.primitive_jvps[_call], ad.primitive_transposes[_call] = _jvp, _transpose
batching.primitive_batchers[_call] = _batch
mlir.register_lowering(_call, mlir.lower_fun(lambda *arrays, function, kept: function(arrays)))
