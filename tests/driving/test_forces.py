import jax
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import cases
import railax
from railax._driving.forces import Forces
from railax._numerics.interior import program
from railax._problem import optimise
from railax._railway.stock import Stock
from random_runs import forces, random_stock, top_speed

SPEEDS = [0.0, 0.3, 9.0, 25.0, 80.0]


@pytest.mark.parametrize("seed", range(10))
def test_the_forces_match_the_reference_on_numbers_and_on_arrays(seed):
    stock = random_stock(np.random.default_rng(seed))
    law = Forces.of(Stock(**stock))
    for ours, theirs in zip(
        (law.resistance, law.traction, law.braking), forces(stock), strict=True
    ):
        expected = approx([theirs(speed) for speed in SPEEDS])
        assert [ours(speed) for speed in SPEEDS] == expected
        assert ours(np.array(SPEEDS)) == expected
    assert law.balancing_speeds()[-1] == approx(top_speed(stock))


@pytest.mark.parametrize(("entry", "exit"), [(0.0, 8.0), (20.0, 20.0), (31.0, 12.0)])
def test_the_mean_force_does_the_work_of_constant_acceleration(entry, exit):
    rate, (resistance, _, _) = (exit**2 - entry**2) / 200, forces(cases.CLASS_385)
    work, _ = quad(lambda x: rate + resistance((entry**2 + 2 * rate * x) ** 0.5), 0, 100)
    assert Forces.of(Stock(**cases.CLASS_385)).mean_force(100.0, entry, exit) == approx(work / 100)


@pytest.mark.slow
def test_a_traction_limit_added_to_forces_alone_is_obeyed_everywhere(monkeypatch, request):
    """The cells, the flat-out run and the advice must all obey one that is added here."""
    data = cases.line([0, 900], {"duration": 110})
    data["stock"]["emu"] |= {"max_deceleration": 2}
    weaker = railax.load(data | {"stock": {"emu": data["stock"]["emu"] | {"traction_force": 0.5}}})
    expected, least = railax.solve(weaker), railax.running_times(weaker).legs[0].minimum

    request.getfixturevalue("x64")
    limits = Forces.traction_limits
    monkeypatch.setattr(Forces, "traction_limits", lambda *given: [*limits(*given), 0.5])
    # Nothing that was traced or compiled with the old law may serve, nor the reverse.
    monkeypatch.setattr(program, "_terms", program._terms.__wrapped__)
    with optimise.use_solver(lambda p: jax.device_get(jax.jit(lambda p: optimise.optimise(p))(p))):
        found = railax.solve(scenario := railax.load(data))
    assert found.cost == approx(expected.cost, rel=1e-7)
    assert [p.mode for p in found.trains[0].phases] == [p.mode for p in expected.trains[0].phases]
    assert railax.running_times(scenario).legs[0].minimum == approx(least)
