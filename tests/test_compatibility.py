"""What a release offered and saved still works. Each folder in `released/` was written by one."""

import csv
import json
import tomllib
from pathlib import Path

import pytest
from pytest import approx

import railax
from surface import held, results, surface

RELEASES = sorted(Path(__file__).with_name("released").glob("format-*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_the_first_release_is_there():
    assert RELEASES[0].name == "format-1"


@each_release
def test_its_names_arguments_options_and_keys_remain(release):
    recorded = json.loads((release / "surface.json").read_text())
    assert len(recorded) > 500
    assert sorted(set(recorded) - surface(release)) == []


@each_release
@pytest.mark.parametrize("name", ["every-key.toml", "every-key.json", "out/scenario.toml"])
def test_its_scenarios_open_whole(release, name, tmp_path):
    """Saved again, each has every value that it had."""
    parse = json.loads if name.endswith("json") else tomllib.loads
    railax.save(railax.load(release / name), again := tmp_path / Path(name).name)
    assert_within(parse((release / name).read_text()), parse(again.read_text()), rel=0, abs=0)


@each_release
def test_its_results_are_written_again(release, command):
    command("solve", release / "pair.toml", "--retime", "--whole-seconds", "--out", "out")
    then, now = (json.loads(Path(f, "out/solution.json").read_text()) for f in (release, "."))
    for result in then, now:
        result["solver"] |= dict.fromkeys(["iterations", "seconds", "residual"], 0)
    assert_within(then, now, rel=1e-5, abs=1e-4)
    for name in "timetable.csv", "phases.csv":
        then, now = (
            list(csv.DictReader(Path(f, "out", name).read_text().splitlines()))
            for f in (release, ".")
        )
        assert (len(now), list(now[0])[: len(then[0])]) == (len(then), list(then[0]))


def assert_within(then, now, **tolerances):
    """Later releases may add keys."""
    if isinstance(then, dict):
        for key in then:
            assert_within(then[key], now[key], **tolerances)
    elif isinstance(then, list):
        for old, new in zip(then, now, strict=True):
            assert_within(old, new, **tolerances)
    else:
        assert now == (approx(then, **tolerances) if isinstance(then, float) else then)


def test_every_class_that_a_result_holds_is_in_types():
    values = (
        value for name, result in results(RELEASES[-1]).items() for _, value in held(name, result)
    )
    kinds = (railax.Solution if isinstance(v, railax.Solution) else type(v) for v in values)
    classes = {kind for kind in kinds if kind.__module__.startswith("railax")}
    assert classes == {getattr(railax.types, name) for name in railax.types.__all__}
