import contextlib
import os
from pathlib import Path

import jax
import numpy as np
import pytest

import cases
import railax
from railax._schedule import cache, compiled
from railax._schedule.problem import optimise
from railax._schedule.solve import prepared


@contextlib.contextmanager
def compilations():
    events = []

    def listen(name, *_, **__):
        if name.endswith("backend_compile_duration"):
            events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_new_numbers_and_one_more_train_or_signal_compile_nothing(monkeypatch):
    data = cases.fleet("glasgow-buffer-60")
    railax.solve(railax.load(data))
    monkeypatch.delenv(cache.VARIABLE)
    with compilations() as events:
        data["separation"]["buffer"], data["stock"]["emu"]["traction_power"] = 20, 9.5
        railax.solve(railax.load(data))
        data["line"]["points"].insert(8, {"name": "new", "position": 64000})
        railax.solve(railax.load(data))
        del data["line"]["points"][8], data["separation"]["cycle"]
        data["trains"].append(
            data["trains"][0] | {"name": "T5", "times": {"GLQ": 3600, "EDB": 6780}}
        )
        railax.solve(railax.load(data))
        assert events == []
        jax.jit(lambda x: x + 1)(0)  # so the count can rise
        assert len(events) == 1


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Solve as a new process would, with a model that compiles quickly: did it compile?"""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(compiled, "_program", compiled._program.__wrapped__)
    scenario = railax.load(cases.line([0, 9000], {"duration": 450}))

    def solve():
        with compilations() as events:
            assert railax.solve(scenario, model="constant-speed").cost == pytest.approx(1242)
        return bool(events)

    return solve


def test_the_cache_is_used_unless_it_is_damaged_or_stale(restart, tmp_path, monkeypatch):
    assert (restart(), restart()) == (True, False)
    (stored,) = (tmp_path / "cache").iterdir()
    raw = stored.read_bytes()
    stored.write_bytes(raw[:5000] + bytes([raw[5000] ^ 1]) + raw[5001:])
    assert (restart(), restart()) == (True, False)
    monkeypatch.setattr(cache, "_processor", lambda: "another")
    monkeypatch.setattr(cache, "_setting", cache._setting.__wrapped__)
    assert restart()


def test_a_cache_that_cannot_be_used_costs_only_time(restart, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert restart()
    assert os.listdir(tmp_path / "cache") == []
    (tmp_path / "cache").chmod(0o777)
    assert cache._path("any") is None
    (tmp_path / "file").touch()
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "file"))
    assert cache.fetch("any") is None


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("cell", [None, 200])
def test_the_solver_exports_for_cuda(cell):
    problem = prepared(railax.load(cases.fleet("corridor-4x20")), "realistic", cell).problem()
    leaves, tree = jax.tree.flatten(problem)
    solver = jax.jit(lambda leaves: optimise(jax.tree.unflatten(tree, leaves)).work)
    module = jax.export.export(solver, platforms=["cuda"])(
        list(map(np.asarray, leaves))
    ).mlir_module()
    assert "stablehlo.while" in module
    assert "lapack" not in module
    assert "callback" not in module.replace("callback_", "")
