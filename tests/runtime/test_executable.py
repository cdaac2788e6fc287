import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import cases
import railax
from railax._problem.optimise import optimise
from railax._runtime import cache, compiler, executable
from railax._solve.answer import case_for
from watching import calls_to, compilations


def test_new_numbers_and_one_more_train_or_signal_compile_nothing(monkeypatch):
    data = cases.fleet("glasgow-buffer-60")
    railax.solve(railax.load(data))
    monkeypatch.setenv(cache.VARIABLE, "")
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


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("cell", [None, 200])
def test_the_solver_exports_for_cuda(cell):
    problem = case_for(railax.load(cases.fleet("corridor-4x20")), cell=cell).problem()
    leaves, tree = jax.tree.flatten(problem)
    solver = jax.jit(lambda leaves: optimise(jax.tree.unflatten(tree, leaves)).work)
    module = jax.export.export(solver, platforms=["cuda"])(
        list(map(np.asarray, leaves))
    ).mlir_module()
    assert "stablehlo.while" in module
    assert "lapack" not in module
    assert "callback" not in module.replace("callback_", "")


def test_fast_compilation_gives_way_to_full_once_the_work_proves_long():
    def double(numbers):
        return 2 * numbers

    def compilations_for(size):
        with calls_to(compiler.compile_function) as calls:
            assert executable.run(double, np.ones(size), kept=False).sum() == 2 * size
        return [call["fast"] for call in calls]

    with compiler.use(compiler.CompilerOptions(fast_numbers=10)):
        with executable.fast_compile():
            assert [compilations_for(4) for _ in range(4)] == [[True], [], [False], []]
        with executable.fast_compile():
            assert compilations_for(11) == [False]
        with executable.fast_compile(False):
            assert compilations_for(3) == [False]
        assert compilations_for(2) == [False]


def test_threads_that_want_the_same_executable_compile_it_once():
    def triple(numbers):
        return 3 * numbers

    def run(number):
        start.wait()
        return executable.run(triple, np.array([number]), kept=False).item()

    start = threading.Barrier(4)
    with compilations() as events, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, [1.0, 2.0, 3.0, 4.0])) == [3, 6, 9, 12]
    assert len(events) == 1
