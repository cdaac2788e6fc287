import json
import os
import signal
import subprocess
import sys

import pytest

import cases
import railax

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they send a POSIX signal")

# The command as a user runs it, but with `check` in a step that would take hours.
_STUCK = """
import os, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
import numpy as np
import railax
from railax._cli.main import main
from railax._formats.files import write_all

def ready():
    threading.Timer(0.3, os.write, (2, b"ready\\n")).start()

def executable_in_a_pool():
    import jax
    from railax._runtime import executable
    def count(last):
        return jax.lax.while_loop(lambda x: x < last, lambda x: x + jax.numpy.cos(x) ** 2, 0.0)
    executable.run(count, np.array(1.0), kept=False)
    ready()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(executable.run, count, np.array(9.0), False).result()

def highs():
    from scipy import optimize
    rows = np.random.default_rng(0).integers(0, 100, (8, 70))
    half = rows.sum(axis=1) // 2
    ready()
    optimize.milp(np.zeros(70), integrality=1, bounds=(0, 1), constraints=(rows, half, half))

def writing():
    def slowly(file):
        ready()
        time.sleep(3600)
    write_all({Path("old.txt"): "new", Path("made/inside/slow.txt"): slowly})

def workbook():
    import openpyxl.writer.excel
    def slowly(*_):
        assert os.listdir(os.environ["TMPDIR"])
        ready()
        time.sleep(3600)
    openpyxl.worksheet._writer.WorksheetWriter.write_rows = slowly

step = globals()[sys.argv.pop(1)]
if step is workbook:
    step()
railax.check = lambda *_, **__: step()
main()
"""


def interrupted(arguments, folder, sign):
    """Start Python, and send SIGINT once a line ends with the sign: its status and output."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "temporary")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(line.rstrip().endswith(sign) for line in process.stderr)
            process.send_signal(signal.SIGINT)
            return process.wait(10), process.stdout.read(), process.stderr.read()
        finally:
            process.kill()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(cases.pair()))
    (tmp_path / "old.txt").write_text("old")
    (tmp_path / "temporary").mkdir()
    return tmp_path


@pytest.mark.filterwarnings("ignore:os.fork:RuntimeWarning")
@pytest.mark.parametrize("step", ["executable_in_a_pool", "highs", "writing", "workbook"])
def test_ctrl_c_ends_any_step_and_leaves_nothing_behind(folder, step):
    command = ["export", "table", "-o", "a.xlsx"] if step == "workbook" else ["check"]
    status, out, err = interrupted(["-c", _STUCK, step, *command, "a.json"], folder, "ready")
    assert (status, out, "Traceback" in err) == (130, "", False)
    assert {path.name for path in folder.rglob("*")} == {"a.json", "old.txt", "temporary"}
    assert (folder / "old.txt").read_text() == "old"


@pytest.mark.filterwarnings("ignore:os.fork:RuntimeWarning")
@pytest.mark.parametrize("module", ["typer.colors", "jaxlib"])
def test_ctrl_c_during_an_import_exits_130_with_no_traceback(folder, module):
    line = ["-X", "importtime", "-m", "railax", "solve", "a.json"]
    status, _, err = interrupted(line, folder, f" {module}")
    assert (status, "Traceback" in err) == (130, False)


def test_use_from_python_leaves_the_sigint_handler_and_environment_alone(command):
    before = signal.getsignal(signal.SIGINT), dict(os.environ)
    command("solve", cases.pair())
    railax.solve(railax.load(cases.pair()))
    assert (signal.getsignal(signal.SIGINT), dict(os.environ)) == before
