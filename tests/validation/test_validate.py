import dataclasses
import tomllib

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import railax
from railax._formats.examples import example_text

TAKE_A_SCENARIO = {
    "validate": railax.validate,
    "solve": railax.solve,
    "check": railax.check,
    "retime": railax.retime,
    "space_out": railax.space_out,
    "running_times": railax.running_times,
    "scheme": railax.scheme,
    "sweep": lambda scenario: railax.sweep(scenario, buffer=[0]),
    "risk_curve": lambda scenario: railax.risk_curve(scenario, [0], theta=1),
    "smallest_buffer": lambda scenario: railax.smallest_buffer(scenario, 0.1, theta=1),
}


def glasgow():
    return railax.example("glasgow-edinburgh")


def refusal(function, argument):
    with pytest.raises(railax.ScenarioError) as caught:
        function(argument)
    return str(caught.value)


@pytest.mark.parametrize("name", TAKE_A_SCENARIO)
def test_a_negative_dwell_is_refused_however_it_was_set(name):
    (in_place := glasgow()).trains[0].stops["CRO"] = -300.0
    for scenario in eqx.tree_at(lambda s: s.trains[0].stops["CRO"], glasgow(), -300), in_place:
        assert "stops.CRO must be at least 0, not -300" in refusal(TAKE_A_SCENARIO[name], scenario)
    assert "railax.load" in refusal(TAKE_A_SCENARIO[name], "glasgow.toml")


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("stock", "class385", "traction_power"), np.nan),
        (("stock", "class385", "traction_power"), 2157e3),
        (("stock", "class385", "resistance"), (0.1, 0.0)),
        (("stock", "class385", "efficiency"), 85),
        (("line", "points", 2, "position"), 100.0),
        (("line", "gradients"), ((900, 5), (100, 5))),
        (("trains", 1, "stock"), "class358"),
        (("trains", 1, "times", "EDB"), 10),
        (("trains", 1, "times", "EDB"), "soon"),
        (("trains", 1, "windows"), {"FKX": (1, 2)}),
        (("trains",), ()),
        (("separation", "buffer"), (60, 60)),
        (("separation", "clear_sections"), 1.5),
    ],
    ids=str,
)
def test_validate_raises_the_same_error_as_load(path, value):
    def changed(node, path):
        if not path:
            return value
        key, *rest = path
        if dataclasses.is_dataclass(node):
            return dataclasses.replace(node, **{key: changed(getattr(node, key), rest)})
        if isinstance(node, dict):
            return node | {key: changed(node.get(key), rest)}
        return type(node)(changed(v, rest) if k == key else v for k, v in enumerate(node))

    data = changed(tomllib.loads(example_text("glasgow-edinburgh")), path)
    assert refusal(railax.validate, changed(glasgow(), path)) == refusal(railax.load, data)


@pytest.mark.parametrize("name", ["glasgow-edinburgh", "hill-line"])
@pytest.mark.parametrize("kind", [np.float64, np.array, lambda x: x])
def test_a_sound_copy_solves_as_the_original(name, kind, tmp_path):
    copy = jax.tree.map(kind, scenario := railax.example(name))
    assert railax.validate(copy) is None
    solution = railax.solve(copy)
    assert (solution.scenario, solution.trains) == (scenario, railax.solve(scenario).trains)
    railax.save(copy, tmp_path / "copy.toml")
    assert railax.load(tmp_path / "copy.toml") == scenario


def test_an_edit_in_place_or_in_arrays_takes_effect():
    (scenario := glasgow()).trains[0].times["EDB"] += 20
    assert railax.solve(scenario).trains[0].points[-1].arrival == 3200
    for buffer in jnp.array(30), np.full(4, 30), [30] * 4:
        separation = dataclasses.replace(scenario.separation, buffer=buffer)
        edited = dataclasses.replace(glasgow(), separation=separation)
        assert railax.solve(edited).cost == approx(49540.709, abs=1e-3)
