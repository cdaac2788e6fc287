import equinox as eqx
import jax
import numpy as np
import pytest
from pytest import approx

from quadratics import arguments, element, program, solve
from railax._numerics.implicit import least_cost


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("square", "expected"), [(1.0, [1, -1, 1, -1.5]), (9.0, [0, 0, 0, 0])])
def test_three_derivatives_of_the_distance_to_a_disc_match_the_closed_form(square, expected):
    """From (2, 0), its square is (2 - √s)² where s < 4 is the square of the radius."""
    one = element(lambda x, y, *_: (x - 2) ** 2 + y * y, first=lambda x, y, *_: -x * x - y * y)
    elements, *rest = arguments([one])

    def posed(square):
        forms = jax.numpy.asarray(elements.forms).at[:, 2, 0, 0].set(square)
        return program(eqx.tree_at(lambda e: e.forms, elements, forms), *rest)

    optimum = solve(posed(square), polish=30)
    assert optimum.converged

    def with_one_more(function):
        def derivatives(s):
            values, slopes = jax.jvp(function, (s,), (1.0,))
            return *values, slopes[-1]

        return derivatives

    all_four = with_one_more(
        with_one_more(with_one_more(lambda s: [least_cost(posed(s), optimum)]))
    )
    assert np.array(jax.jit(all_four)(square)) == approx(expected, abs=1e-7)
