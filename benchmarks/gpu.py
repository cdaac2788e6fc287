"""Batches of timetables on a GPU, against the processor of the same machine."""

import functools
import multiprocessing

import jax
import numpy as np

import railax
from measuring import finish, heading, median_seconds, row, seconds, variants

_SIZES = {"glasgow-edinburgh": (1, 200, 5000), "hill-line": (1, 200, 1000), "metro": (1, 200)}


def gpu():
    if jax.default_backend() == "cpu":
        print("\nThere is no GPU, so its table is left out.")
        return
    columns = "Scenario", "Timetables", "First call (s)", "GPU (s)", "CPU (s)", "Times as fast"
    heading(f"Batches on {jax.devices()[0].device_kind}", *columns, "Largest difference")
    spawn = multiprocessing.get_context("spawn")
    with spawn.Pool(1, initializer=_use_the_processor) as processor:
        for name, sizes in _SIZES.items():
            for size in sizes:
                first, ours, energies = _time_a_batch(name, size)
                _, theirs, expected = processor.apply(_time_a_batch, [name, size])
                times = f"{first:.0f}", f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.2f}"
                row(name, f"{size:,}", *times, f"{np.abs(energies / expected - 1).max():.0e}")


def _use_the_processor():
    jax.config.update("jax_platforms", "cpu")


def _energy_at_the_meter(scenario, times):
    """What the substations give, or the trains' own energy if there is no supply."""
    if scenario.supply is None:
        return railax.energy(scenario, times)
    return railax.optimum(scenario, times).supply.drawn_kwh


def _time_a_batch(name, size):
    """The seconds of the first call and of later ones, and the energies.

    Each device runs the batch in its quicker way, which for a processor is without `jit`.
    """
    with jax.enable_x64(True):
        scenario = railax.example(name)
        energies = jax.vmap(functools.partial(_energy_at_the_meter, scenario))
        if jax.default_backend() != "cpu":
            energies = jax.jit(energies)
        batch = functools.partial(finish, energies, variants(scenario, size))
        return seconds(batch), median_seconds(batch), np.asarray(batch())
