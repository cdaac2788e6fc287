import pytest

from railax._studies.replanning import optimum


@pytest.fixture(autouse=True)
def _one_shape(monkeypatch):
    """Small fleets all take the shape of Glasgow to Edinburgh, so that it is compiled once."""
    roomier = optimum.roomier

    def shared(*arguments):
        shape = roomier(*arguments)
        return type(shape)(40, 1, 72, 48) if shape.size < 40 else shape

    monkeypatch.setattr(optimum, "roomier", shared)
