import jax
import numpy as np
import pytest

from railax._numerics.interior.kkt import Joints


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("span", [1, 2, 16])
def test_cyclic_reduction_solves_a_chain_as_a_dense_solve_does(span):
    random = np.random.default_rng(span)
    roots = random.normal(size=(span, 4, 4))
    blocks = roots @ roots.transpose(0, 2, 1) + np.eye(4)
    on_ports, on_joints = random.normal(size=(span, 4)), random.normal(size=(span - 1, 2))
    matrix, rhs = np.zeros((2 * span + 2,) * 2), np.pad(on_joints.ravel(), 2)
    for k in range(span):
        ports = slice(2 * k, 2 * k + 4)
        matrix[ports, ports] += blocks[k]
        rhs[ports] += on_ports[k]
    expected = np.linalg.solve(matrix, rhs)

    @jax.jit
    def solve(blocks, on_ports, on_joints):
        joints, link = Joints.of(blocks)
        partials, ends = joints.forward(on_ports, on_joints)
        ends = jax.numpy.linalg.solve(link[..., 0], ends)
        return ends, joints.backward(partials, ends)

    ends, inner = solve(*(each.T[..., None] for each in (blocks, on_ports, on_joints)))
    found = np.concatenate([ends[:2, 0], inner.T.ravel(), ends[2:, 0]])
    assert found == pytest.approx(expected, abs=1e-12)
