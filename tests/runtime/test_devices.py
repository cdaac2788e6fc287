import json
import socket
import subprocess
import sys

import pytest

from cases import pair
from shuttles import shuttle

SWEEP = "sweep", "--buffer", "0:60:20", "--power", "0.8,1,1.2", "--cell", "500", "--json"
TRIALS = "simulate", "--trials", "50000", "--json"


def started(arguments, *options):
    line = [sys.executable, "-m", "railax", arguments[0], "scenario.json", *arguments[1:], *options]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)


def figures(text):
    """To eleven digits, since each compiled program may round in its own way."""
    return json.loads(text, parse_float=lambda number: f"{float(number):.10e}")


def printed(processes):
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return outputs


@pytest.mark.parametrize(
    ("scenario", "arguments"),
    [(pair(), SWEEP), (pair(), TRIALS), (shuttle(0, 37, 215, separation={}), TRIALS)],
    ids=["sweep", "trials", "supply"],
)
@pytest.mark.slow
def test_results_are_the_same_on_several_devices_and_processes(
    scenario, arguments, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scenario.json").write_text(json.dumps(scenario))
    (alone,) = printed([started(arguments)])  # and so compiled as the others are
    assert json.loads(alone)["format"] == 1
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    options = "--devices", "3", "--cluster", address, "2"
    first, second = printed([started(arguments, *options, index) for index in "01"])
    assert (figures(first), second) == (figures(alone), "")
