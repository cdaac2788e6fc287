"""The benchmark's peers solve the problem that railax does."""

from pytest import approx

import cases
import railax
from cone import ConeProgramme
from transcription import Transcription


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
