"""The derivatives of a root, against those of its closed form."""

import jax
import pytest
from pytest import approx

from railax._numerics.implicit_roots import implicit_root


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_root_inside_a_scan_has_higher_derivatives_in_reverse_mode(x64, order):
    def cube_root(cube, _):
        return implicit_root(lambda x: x**3 - cube, 0.0, 10.0, 1.0), None

    def found(number):
        return jax.lax.scan(cube_root, number, length=2)[0]

    factor = 1.0
    for k in range(order):
        found, factor = jax.grad(found), factor * (1 / 9 - k)
    assert found(5.0) == approx(factor * 5 ** (1 / 9 - order), rel=1e-9)
