import pytest

from railax._numerics.roots import first_true


@pytest.mark.parametrize("first", [0, 1, 2, 5, 6, 20, 21])
def test_first_true_finds_the_least_number_at_which_a_condition_holds(first):
    assert first_true(lambda k: k >= first, [0, 1, 5, 21]) == first


def test_first_true_gives_none_if_no_probe_holds():
    assert first_true(lambda k: k >= 22, [0, 1, 5, 21]) is None
