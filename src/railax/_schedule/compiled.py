"""The solver as a compiled program that takes and returns host arrays.

All the numbers cross in one flat array, since each crossing has a fixed cost.
"""

import functools
import math
from typing import Any

import jax
import numpy as np

from railax._numerics import devices
from railax._numerics.arrays import Array, namespace
from railax._schedule import cache
from railax._schedule.problem import Outcome, Problem, optimise

_Form = tuple[Any, tuple[tuple[tuple[int, ...], np.dtype], ...]]  # a tree, and its leaves' types


def run(problem: Problem) -> Outcome:
    form, numbers = _packed(problem)
    with jax.enable_x64(True):
        program, result = _program(form)
        return _unpacked(result, np.asarray(program(numbers)))


@functools.lru_cache(maxsize=32)
def _program(form: _Form) -> tuple[Any, _Form]:
    if stored := cache.fetch(repr(form)):
        return stored
    results = []

    def solver(numbers: Array) -> Array:
        result, numbers = _packed(optimise(_unpacked(form, numbers)))
        results.append(result)
        return numbers

    size = sum(math.prod(shape) for shape, _ in form[1])
    program = devices.compiled(jax.jit(solver), jax.ShapeDtypeStruct((size,), float))
    cache.store(repr(form), program, results[0])
    return program, results[0]


def _packed(tree: Any) -> tuple[_Form, Array]:
    """Floats hold the integers exactly."""
    leaves, structure = jax.tree.flatten(tree)
    numbers = namespace(leaves[0]).concatenate([x.ravel() for x in leaves], dtype=float)
    return (structure, tuple((x.shape, x.dtype) for x in leaves)), numbers


def _unpacked(form: _Form, numbers: Array) -> Any:
    leaves, start = [], 0
    for shape, kind in form[1]:
        end = start + math.prod(shape)
        leaves.append(numbers[start:end].reshape(shape).astype(kind))
        start = end
    return jax.tree.unflatten(form[0], leaves)
