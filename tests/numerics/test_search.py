import pytest

from railax._numerics.roots import first_true


@pytest.mark.parametrize("first", [0, 1, 2, 5, 6, 20, 21])
def test_the_first_is_found(first):
    assert first_true(lambda k: k >= first, [0, 1, 5, 21]) == first


def test_one_beyond_the_probes_is_not():
    assert first_true(lambda k: k >= 22, [0, 1, 5, 21]) is None
