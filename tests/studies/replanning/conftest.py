import pytest


@pytest.fixture(autouse=True)
def _one_shape(pad):
    """Small fleets all take the shape of Glasgow to Edinburgh, so that it is compiled once."""
    pad(level={"small": (48,)}, grid={"small": (48, 66)})
