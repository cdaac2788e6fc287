import jax
import numpy as np
import pytest

import cases
import railax
from arrays import approx

pytestmark = pytest.mark.usefixtures("x64")

TABLE_8 = np.array([519, 830, 1409, 1666, 2109, 2971, 2271, 2584, 3857, 3204, 3460, 4720.0])
GRADIENT = [
    9.147, -7.138, -2.283, 1.216, 1.602, 0.864, 8.594, -3.173, -0.520, -6.051, 1.346,
    11.175,
]  # fmt: skip
OPTIMUM = [
    445.28, 785.64, 1372.17, 1603.92, 2072.48, 2925.09, 2189.46, 2532.00, 3827.38,
    3175.29, 3405.20, 4686.56,
]  # fmt: skip


def differences(function, x, step):
    return np.array(
        [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    )


@pytest.fixture(scope="module")
def scheme():
    return railax.scheme(railax.load(cases.fleet("glasgow-paper-scheme")))


def test_case_study_3_has_its_known_energy_gradient_and_hessian(scheme):
    assert scheme.gradient(TABLE_8) == approx(jax.grad(scheme.energy)(TABLE_8), rel=1e-8)
    assert scheme.gradient(TABLE_8) == approx(differences(scheme.energy, TABLE_8, 1e-2), abs=1e-5)
    assert scheme.hessian(TABLE_8) == approx(differences(scheme.gradient, TABLE_8, 1e-2), abs=1e-5)
    assert scheme.labels[:2] == (("T1", "LNZ"), ("T1", "CRO"))
    assert scheme.energy(TABLE_8) == approx(50771.9996, abs=1e-4)
    assert np.asarray(scheme.gradient(TABLE_8)) == approx(GRADIENT, abs=6e-4)
    assert np.linalg.norm(scheme.gradient(TABLE_8)) == approx(19.802, abs=6e-4)


def test_case_study_4s_line_search_has_its_minimum_near_a_step_of_2(scheme):
    def along(r):
        return scheme.energy(TABLE_8 - r * scheme.gradient(TABLE_8))

    assert [along(1.5), along(2.0)] == approx([50471.06, 50453.96], abs=0.01)
    assert along(1.9) > along(2.0) < along(2.15)


def test_the_scheme_has_a_strict_minimum(scheme):
    h = np.array(OPTIMUM)
    assert scheme.energy(h) == approx(50296.049, abs=1e-3)
    assert np.linalg.eigvalsh(scheme.hessian(h)).min() > 1e-3
    assert np.abs(np.linalg.solve(scheme.hessian(h), scheme.gradient(h))).max() < 0.006
    assert railax.solve(scheme.timetable(h)).cost == approx(50296.049, abs=1e-3)
