"""The suite's own guards are switched on."""

import jax.numpy as jnp
import numpy as np
import pytest

from railax._driving.advice import CellPath, locate
from railax._solution.solution import sample_path
from shapes import ShapeError


def test_arguments_must_agree_in_shape():
    with pytest.raises(ShapeError, match="locate, starts"):
        locate(np.zeros(3, int), np.zeros(1), np.zeros(2, int), np.zeros(2))


def test_the_fields_of_a_named_tuple_must_agree_in_shape():
    pair, one = np.array([[0.0], [1.0]]), np.zeros(1)
    with pytest.raises(ShapeError, match="take, return"):
        sample_path(
            CellPath(np.zeros(1, int), pair, pair, pair + 1, one, one.astype(int), pair), 1.0
        )


def test_jax_raises_on_nans_and_on_rank_and_type_promotion():
    with pytest.raises(FloatingPointError):
        jnp.log(-jnp.ones(1))
    with pytest.raises(ValueError, match="rank"):
        jnp.ones((1, 1)) + jnp.ones(1)
    with pytest.raises(ValueError, match="promotion"):
        jnp.ones(1) + jnp.ones(1, int)
