"""The derivatives check the numbers of a supply and a tariff, as `load` does."""

import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import railax
from railax._solve.derivatives.arguments import check_arguments

pytestmark = pytest.mark.usefixtures("x64", "few_shapes")


@pytest.fixture
def scenario():
    substations = [{"position": x, "resistance": 0.03} for x in (0, 7000, 15000)]
    supply = {"voltage": 1650, "max_voltage": 1800, "resistance": 3e-5, "breaks": [4000, 10000]}
    data = cases.pair() | {"supply": supply | {"substations": substations}, "tariff": {}}
    data["stock"]["emu"]["mass"] = 165e3
    return railax.load(data)


FAULTS = [
    (lambda s: s.supply.voltage, 0.0, "voltage must be above 0"),
    (lambda s: s.supply.max_voltage, 1600.0, "is below supply.voltage"),
    (lambda s: s.supply.resistance, 0.0, "resistance must be above 0"),
    (lambda s: s.supply.substations[1].resistance, -1.0, "resistance must be above 0"),
    (lambda s: s.supply.substations[1].position, 10000.0, "has no substation"),
    (lambda s: s.supply.breaks[0], 10000.0, "2 are at 10000 m"),
    (lambda s: s.supply.breaks[0], 8000.0, "has no substation"),
    (lambda s: s.tariff.demand, -1.0, "demand must be at least 0"),
    (lambda s: s.tariff.days, 0.0, "days must be above 0"),
    (lambda s: s.tariff.days, 400.0, "days must be at most 366"),
]


@pytest.mark.parametrize(("where", "value", "cause"), FAULTS)
def test_a_number_out_of_range_is_refused_or_under_vmap_gives_nan(where, value, cause, scenario):
    with pytest.raises(railax.ScenarioError, match=cause):
        jax.grad(lambda x: railax.energy(eqx.tree_at(where, scenario, x)))(value)

    def resistance(x):
        checked, _, _ = check_arguments(eqx.tree_at(where, scenario, x), None, "realistic", None)
        return checked.stock["emu"].resistance[0]

    with jax.debug_nans(False):
        found = jax.vmap(resistance)(np.array([where(scenario), value]))
    assert np.isnan(found).tolist() == [False, True]


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_edited_breaks_are_sorted_as_loaded_ones_are(transform, scenario):
    def breaks(given):
        edited = eqx.tree_at(lambda s: s.supply.breaks, scenario, given)
        return check_arguments(edited, None, "realistic", None)[0].supply.breaks

    assert np.array(transform(breaks)(np.array([9000.0, 3000.0]))).tolist() == [3000, 9000]


@pytest.mark.slow
def test_the_trains_own_energy_does_not_depend_on_the_supply_or_the_tariff(scenario):
    slopes = jax.grad(railax.energy)(scenario)
    assert set(map(float, jax.tree.leaves((slopes.supply, slopes.tariff)))) == {0.0}
    assert slopes.stock["emu"].resistance[0] > 0
