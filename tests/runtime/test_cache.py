import functools
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest

import cases
from railax._runtime import cache, devices, executable
from watching import compilations


def root(matrix):
    return jax.numpy.linalg.cholesky(matrix)


@pytest.fixture
def restart(tmp_path, monkeypatch, caplog):
    """Run as a new process would: whether that compiled, and what it logged."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))

    def run():
        caplog.clear()
        with compilations() as events:  # a new function each time, so that no memory holds it
            again = functools.wraps(root)(lambda matrix: root(matrix))
            assert executable.run(again, np.array([[4.0]])) == 2
        return bool(events), " ".join(r.message for r in caplog.records if r.name == "railax")

    return run


def test_the_cache_is_used_unless_it_is_damaged_or_stale(restart, tmp_path, request):
    assert [restart(), restart()] == [(True, ""), (False, "")]
    (stored,) = (tmp_path / "cache").iterdir()
    raw = stored.read_bytes()
    stored.write_bytes(raw[:500] + bytes([raw[500] ^ 1]) + raw[501:])
    compiled, logged = restart()
    assert (compiled, "it is damaged" in logged, restart()) == (True, True, (False, ""))
    request.addfinalizer(cache._setting.cache_clear)
    cache._setting.cache_clear()
    with mock.patch("builtins.open", mock.mock_open(read_data="model name: another processor")):
        cache._setting()
    assert restart() == (True, "")


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is for Linux")
def test_the_cache_is_on_unless_it_is_turned_off(restart, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv(cache.VARIABLE, "")
    assert [restart()[0], restart()[0], (tmp_path / "home").exists()] == [True, True, False]
    monkeypatch.delenv(cache.VARIABLE)
    assert [restart()[0], restart()[0]] == [True, False]
    assert len(os.listdir(tmp_path / "home" / "railax")) == 1


@pytest.mark.usefixtures("restart")
def test_a_batched_executable_is_cached_too():
    def compiles():
        with compilations() as events:
            again = functools.wraps(root)(lambda matrix: root(matrix))
            assert devices.map_over_devices(
                again, np.array([[[4.0]], [[9.0]]])
            ).ravel().tolist() == [2, 3]
        return bool(events)

    assert [compiles(), compiles()] == [True, False]


def test_a_full_disk_costs_only_time_and_is_logged(restart, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert "No space left" in restart()[1]
    assert os.listdir(tmp_path / "cache") == []


def test_a_folder_that_others_can_write_to_is_not_trusted(restart, tmp_path):
    restart()
    (tmp_path / "cache").chmod(0o777)
    compiled, logged = restart()
    assert (compiled, "other users can write" in logged) == (True, True)


def test_the_command_says_why_it_has_no_cache(command, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "file"))
    compiling = cache.CachedFunction(lambda: sys.exit(0), "any")
    monkeypatch.setattr("railax.check", lambda *_, **__: compiling())
    _, _, err = command("check", cases.pair())
    assert err.startswith("Warning: the cache")
    assert err.count("\n") == 1


@pytest.mark.parametrize("failure", ["be read", "be run"])
def test_a_stored_executable_that_fails_is_replaced(restart, monkeypatch, failure):
    def fail(*_, **__):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function not found")

    restart()
    with monkeypatch.context() as patch:
        load = fail if failure == "be read" else lambda *_, **__: fail
        patch.setattr(cache.serialize_executable, "deserialize_and_load", load)
        compiled, logged = restart()
    assert (compiled, f"cannot {failure}" in logged, restart()) == (True, True, (False, ""))


_THREE_STARTS = """
import os, sys
import jax, numpy as np
from railax._runtime import executable

jax.config.update("jax_compilation_cache_dir", sys.argv[1] + "/jax")
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for folder in ("first", "second", "second"):
    os.environ["RAILAX_CACHE"] = f"{sys.argv[1]}/{folder}"
    print(executable.run(lambda x: jax.numpy.sin(x) + 1, np.zeros(1)))
"""


def test_a_cache_miss_is_not_filled_from_jaxs_own_cache(tmp_path):
    """What comes from there cannot be stored again. JAX reads its setting once in a process."""
    line = [sys.executable, "-c", _THREE_STARTS, tmp_path]
    ended = subprocess.run(line, capture_output=True, text=True)
    assert (ended.stdout, "cannot" in ended.stderr) == ("[1.]\n" * 3, False), ended.stderr


def draw(seed):
    return jax.random.uniform(jax.random.key(seed[0]), (1,))


@pytest.mark.usefixtures("restart")
@pytest.mark.parametrize("run", [executable.run, devices.map_over_devices])
def test_jaxs_settings_are_in_the_key_in_memory_and_on_disk(run):
    seed = np.array([7]) if run is executable.run else np.array([[7]])
    for generator in ("rbg", "threefry2x32"):
        with jax.default_prng_impl(generator), jax.enable_x64(True):
            assert run(draw, seed).item() == draw([7]).item()


def test_settings_that_change_no_result_are_not_in_the_key(restart):
    restart()
    with jax.log_compiles(), jax.numpy_rank_promotion("allow"), jax.enable_x64(True):
        assert restart() == (False, "")
