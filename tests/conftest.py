import contextlib
import dataclasses
import json
import os
import re
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import shapes

shapes.install("railax")

# Most executables run only a few times here, so optimising them would take longer than it saves.
# Those of `solve` run often, and get a little. `XLA_FLAGS= make test` compiles as for a user.
_QUICKLY = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)
if jax.__version_info__ < (0, 11):  # a newer XLA may not know it, and would then abort
    _QUICKLY += " --xla_cpu_use_fusion_emitters=false"
_IS_QUICK = os.environ.setdefault("XLA_FLAGS", _QUICKLY) == _QUICKLY

jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_debug_nans", True)
matplotlib.use("agg")

_NO_DATA = "RAILAX_DATA is not set"
_PROGRESS = re.compile(r"^(Compiling|\[\d+ s\] ).*\n", re.MULTILINE)  # which depends on the machine


# What is under `jit` compiles afresh in each process, so those tests all go to one worker.
_UNCACHED = "test_arguments", "test_compatibility"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        together = "x64" in item.fixturenames or item.path.stem in _UNCACHED
        group = "few shapes" if "few_shapes" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group("uncached" if together else group))
    items.sort(key=lambda item: item.get_closest_marker("xdist_group").args != ("uncached",))


def pytest_runtest_setup(item):
    shapes.seen.clear()
    if item.get_closest_marker("needs_data") and "RAILAX_DATA" not in os.environ:
        pytest.skip(_NO_DATA)


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    count = sum(_NO_DATA in report.longreprtext for report in skipped)
    advice = ": set RAILAX_DATA to run them" if count else ""
    terminalreporter.write_line(f"{count} tests were skipped for want of data{advice}.")


@pytest.fixture
def data():
    """The folder of public data, for a test that is marked `needs_data`."""
    return Path(os.environ["RAILAX_DATA"])


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep out of the user's cache, and let the workers share what they compile."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["RAILAX_CACHE"] = str(shared / "executables")


@pytest.fixture(scope="session", autouse=True)
def _lightly_optimised():
    from railax._runtime import compiler

    cpu = (("xla_backend_optimization_level", 1),) if _IS_QUICK else ()
    with compiler.use(compiler.CompilerOptions(cpu)):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `railax` in a scratch folder, with any mapping saved as a file: status, out, err.

    The status is checked too, unless a test says `status=None` and looks at it itself.
    """
    from railax._cli.main import main
    from railax._runtime import compiler

    monkeypatch.chdir(tmp_path)
    as_in_python = dataclasses.replace(compiler.current(), fast_numbers=0)  # and with its digits

    def run(*arguments, status=0):
        file = tmp_path / "scenario.json"
        for argument in arguments:
            if isinstance(argument, dict):
                file.write_text(json.dumps(argument))
        with compiler.use(as_in_python), pytest.raises(SystemExit) as end:
            main([str(file if isinstance(a, dict) else a) for a in arguments])
        out, err = capsys.readouterr()
        assert status in (None, end.value.code), err
        return end.value.code, out, _PROGRESS.sub("", err)

    return run


@pytest.fixture
def after_each_solve():
    """Pass each problem and its outcome to a function, which may return another outcome."""
    from railax._problem import optimise

    def install(function):
        def solver(problem):
            outcome = optimise.compiled_solver(problem)
            return function(problem, outcome) or outcome

        stack.enter_context(optimise.use_solver(solver))

    with contextlib.ExitStack() as stack:
        yield install


@pytest.fixture
def no_convergence(after_each_solve):
    """Make the solver give up on the problems that a function picks."""
    no = np.array(False)

    def install(picks):
        def give_up(problem, outcome):
            return outcome._replace(converged=no, succeeded=no) if picks(problem) else None

        after_each_solve(give_up)

    return install


@pytest.fixture
def pad():
    """A function that changes the padding, or the sizes of one engine, for the rest of a test."""
    from railax._problem import padding

    def change(**changes):
        old = padding.current()
        for engine in changes.keys() & {"level", "grid"}:
            changes[engine] = dataclasses.replace(getattr(old, engine), **changes[engine])
        stack.enter_context(padding.use(dataclasses.replace(old, **changes)))

    with contextlib.ExitStack() as stack:
        yield change


@pytest.fixture
def few_shapes(pad):
    """Pad scenarios to a few large sizes, which is quicker than compiling more."""
    is_long_run = "RAILAX_SEEDS" in os.environ
    sizes = (24, 48, 96, 192, 384) if is_long_run else (96, 192)
    pad(
        level={"small": (24, 48, *sizes)},
        grid={"small": sizes},
        widths=(32, 48) if is_long_run else (48,),
        full_cells=not is_long_run,
    )


@pytest.fixture
def failing_linear_programs(monkeypatch):
    from scipy import optimize

    failure = optimize.OptimizeResult(status=4, x=None, message="Numerical difficulties.")
    monkeypatch.setattr(optimize, "linprog", lambda *_, **__: failure)
