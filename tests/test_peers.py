"""The benchmarks can start, and their peers solve the problem that railax does."""

import importlib
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax
from cone import ConeProgramme
from transcription import Transcription

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize("name", sorted(path.stem for path in BENCHMARKS.glob("*.py")))
def test_every_benchmark_finds_what_it_imports(name):
    assert Path(importlib.import_module(name).__file__).parent == BENCHMARKS


def test_the_cone_programme_finds_the_energy_of_the_transcription():
    """With hills, a stop, a moving start, regeneration, and limits on speed and on power."""
    train = {"times": {"A": 0, "C": 480}, "stops": {"B": 30}, "speeds": {"A": 12}}
    data = cases.line([0, 3000, 8000], train)
    data["stock"]["emu"] |= {"regeneration": 0.6}
    data["line"]["gradients"] = [[0, 4], [2000, 18], [4500, -22], [7000, 6]]
    data["line"]["speed_limits"] = [[0, 33], [5200, 18], [6000, 33]]
    scenario = railax.load(data)
    expected = Transcription(scenario, 40).solve().cost
    assert ConeProgramme(scenario, 40).solve().cost == approx(expected, rel=5e-5)
