import os
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from railax._numerics.programs import MixedProgram
from railax._numerics.quiet import without_stray_lines

# A knapsack that holds 7. The best is the first two, and the worst that is full the last two.
KNAPSACK = MixedProgram(
    -np.array([5.0, 6.0, 2.0, 4.0]),
    sparse.csr_array(-np.array([[3.0, 4.0, 2.0, 5.0]])),
    np.array([-7.0]),
    np.tile([0.0, 1.0], (4, 1)),
    np.ones(4, bool),
)


def test_a_knapsack_gives_its_best_or_none_if_cut_off_or_infeasible():
    x, bound, finished = KNAPSACK.minimise()
    assert (x, bound, finished) == (approx([1, 1, 0, 0]), approx(-11), True)
    assert KNAPSACK.minimise(-11.5) == (None, -11.5, True)
    assert KNAPSACK._replace(least=np.ones(1)).minimise() == (None, np.inf, True)


def test_improving_the_free_unknowns_leaves_the_rest_fixed():
    free = np.array([True, True, False, True])
    assert KNAPSACK.improved(np.array([0.0, 0, 1, 1]), free) == approx([0, 1, 1, 0])


def test_only_the_stray_line_of_highs_is_dropped_from_stdout(capfd):
    with without_stray_lines():
        os.write(1, b"mine\nHighsMipSolverData::transformNewIntegerFeasibleSolution\nand mine")
    assert capfd.readouterr().out == "mine\nand mine"


_UNFLUSHED = """
import ctypes
from railax._numerics.quiet import without_stray_lines
printf = ctypes.CDLL(None).printf
printf(b"before, ")
with without_stray_lines():
    printf(b"meanwhile, HighsMipSolverData::transformNewIntegerFeasibleSolution\\n")
printf(b"after")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it calls the C library of a POSIX system")
def test_the_stray_line_of_highs_is_dropped_even_if_c_buffers_it():
    buffered = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
    printed = subprocess.check_output([sys.executable, "-c", _UNFLUSHED], env=buffered)
    assert printed == b"before, meanwhile, after"
