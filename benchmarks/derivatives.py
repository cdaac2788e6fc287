"""Derivatives against a solve, and batches against a Python loop."""

import functools

import equinox as eqx
import jax
import numpy as np

import cases
import railax
from measuring import (
    finish,
    heading,
    median_seconds,
    one_by_one,
    row,
    seconds,
    variants,
    warm_energy,
)
from peers import TOLERANCE
from transcription import Transcription

_EXAMPLES = "glasgow-edinburgh", "hill-line"
_VARIANTS = 200


def derivatives():
    with jax.enable_x64(True):
        _gradients()
        _batches()
        _a_batch_against_ipopt()


def _gradients():
    columns = "First call (s)", "ms", "Times a solve"
    heading("One gradient", "Scenario", "By", *columns, *(f"With `jit`: {c}" for c in columns))
    for name in _EXAMPLES:
        scenario = railax.example(name)
        solve, _ = warm_energy(scenario)
        stock = scenario.trains[0].stock
        for by, function, point in (
            ("The times", functools.partial(_speed, scenario), scenario.prescribed_times),
            (
                "The resistance",
                functools.partial(_speed_by_resistance, scenario),
                np.array(scenario.stock[stock].resistance),
            ),
            ("Every number", _speed, scenario),
        ):
            both, cells = jax.value_and_grad(function), []
            for way in both, jax.jit(both):
                work = functools.partial(finish, way, point)
                first, taken = seconds(work), median_seconds(work)
                cells += f"{first:.0f}", f"{1e3 * taken:.1f}", f"{taken / solve:.1f}"
            row(name, by, *cells)


def _speed(scenario, times=None):
    return railax.optimum(scenario, times).speed(0, 5000.0)


def _speed_by_resistance(scenario, resistance):
    stock = scenario.trains[0].stock
    return _speed(eqx.tree_at(lambda s: s.stock[stock].resistance, scenario, resistance))


def _batches():
    columns = "Scenario", "Batch", "First call (s)", "Seconds", "A loop (s)", "Share of the loop's"
    heading(f"A batch of {_VARIANTS} timetables", *columns)
    for name in _EXAMPLES:
        scenario = railax.example(name)
        times, energy = variants(scenario, _VARIANTS), functools.partial(railax.energy, scenario)
        loop = functools.partial(one_by_one, energy, times)
        expected, theirs = loop(), median_seconds(loop)
        for words, function in ("vmap", jax.vmap(energy)), ("jit(vmap)", jax.jit(jax.vmap(energy))):
            batch = functools.partial(finish, function, times)
            first = seconds(batch)
            assert np.allclose(batch(), expected, rtol=1e-7)
            ours = median_seconds(batch)
            figures = f"{first:.0f}", f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"
            row(name, f"`{words}`", *figures)


def _a_batch_against_ipopt():
    heading("A batch against IPOPT", "Work", "Seconds", "Share of IPOPT's")
    peer = Transcription(railax.load(cases.fleet("glasgow-buffer-60")), 50, TOLERANCE)
    baseline = median_seconds(peer.solve)
    row("IPOPT, 50 m: glasgow-buffer-60 once", f"{baseline:.2f}", "")
    scenario = railax.load(cases.fleet("glasgow-table-9"))
    energies = jax.jit(jax.vmap(functools.partial(railax.energy, scenario)))
    batch = functools.partial(finish, energies, variants(scenario, 1000))
    assert np.isfinite(batch()).all()
    taken = median_seconds(batch)
    row("`vmap` of `energy`: 1,000 variants of Table 9", f"{taken:.2f}", f"{taken / baseline:.2f}")
