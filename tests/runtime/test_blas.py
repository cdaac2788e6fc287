import threading

import jax
import numpy as np
import pytest
import threadpoolctl

from railax._runtime import compiler, executable


def thread_counts():
    libraries = threadpoolctl.ThreadpoolController().select(threading_layer="pthreads")
    return {each["num_threads"] for each in libraries.select(internal_api="openblas").info()}


@pytest.fixture(autouse=True)
def _users_own_setting():
    compiler.link_lapack()
    if not thread_counts():
        pytest.skip("this BLAS keeps no threads of its own")
    with threadpoolctl.threadpool_limits(3, "blas"):
        yield


def test_an_executable_runs_with_one_thread_and_the_users_setting_returns():
    def most_threads(number):
        return jax.pure_callback(lambda: np.float32(max(thread_counts())), number)

    assert executable.run(most_threads, np.float32(0), kept=False) == 1
    assert thread_counts() == {3}


def test_the_last_thread_to_leave_restores_the_setting():
    entered, may_leave = threading.Event(), threading.Event()

    def outlast():
        with compiler.single_threaded():
            entered.set()
            may_leave.wait()

    other = threading.Thread(target=outlast)
    with compiler.single_threaded():
        other.start()
        entered.wait()
    meanwhile = thread_counts()
    may_leave.set()
    other.join()
    assert (meanwhile, thread_counts()) == ({1}, {3})
