import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from arrays import approx
from railax._runtime import transformable
from watching import compilations

pytestmark = pytest.mark.usefixtures("x64")

X, POWER = np.array([0.3, 0.7, 1.1]), np.array(3)


def plain(x, power):
    return (jnp.sin(x) * x[::-1] ** power.astype(float)).sum()


def ours(x, power):
    return transformable.gradient(_of_pair, (x, power), (True, False))[0]


def theirs(x, power):
    return jax.grad(plain)(x, power)


def _of_pair(pair):
    return plain(*pair)


def total(f):
    return lambda x: (f(x) * np.arange(1.0, 4.0)).sum()


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jit,
        jax.jacfwd,
        jax.jacrev,
        lambda f: jax.hessian(total(f)),
        lambda f: jax.grad(total(jax.grad(total(f)))),
        lambda f: lambda x: jax.vmap(f)(np.stack([x, 2 * x])),
        lambda f: lambda x: jax.jit(jax.linearize(f, x)[1])(2 * x),
        lambda f: lambda x: jax.jit(jax.vjp(f, x)[1])(2 * x)[0],
    ],
)
def test_every_transformation_agrees_with_jaxs_own(transform):
    found, expected = (transform(lambda x, f=f: f(x, POWER))(X) for f in (ours, theirs))
    assert np.asarray(found) == approx(np.asarray(expected), rel=1e-13)


def test_a_new_process_finds_the_derivatives_in_the_cache(tmp_path, monkeypatch):
    def compiles():
        # A new function of the same name, so that no memory holds it.
        again = functools.wraps(_of_pair)(lambda pair: _of_pair(pair))
        with compilations() as events:
            jax.jvp(lambda x: transformable.gradient(again, (x, POWER), (True, False)), (X,), (X,))
        return len(events)

    monkeypatch.setenv("RAILAX_CACHE", str(tmp_path / "cache"))
    assert (compiles() >= 2, compiles()) == (True, 0)
