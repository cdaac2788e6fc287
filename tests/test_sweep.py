import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax

PAIR = {"times": {"A": 0, "D": 800}, "stops": {"B": 30}}, {"times": {"A": 560, "D": 1300}}


def pair(**changes):
    return cases.line([0, 4000, 10000, 15000], *PAIR, separation={"buffer": 20}) | changes


SWEEP = "sweep", "--buffer", "0:60:20", "--power", "0.8,1,1.2", "--json"
TRIALS = "simulate", "--trials", "50000", "--json"


def test_each_variant_is_the_scenario_that_it_says():
    done = []
    axes = {
        "buffer": [50, 400],
        "extra_time": [40],
        "dwell": [60],
        "power": [0.9],
        "resistance": [1.2, 9],
    }
    result = railax.sweep(railax.load(pair()), **axes, progress=lambda *counts: done.append(counts))
    trains = {"times": {"A": 0, "D": 840}, "stops": {"B": 60}}, {"times": {"A": 560, "D": 1340}}
    data = cases.line([0, 4000, 10000, 15000], *trains, separation={"buffer": 50})
    data["stock"]["emu"] |= {"traction_power": 8.19, "resistance": [0.144, 1.2e-4, 4.8e-5]}
    assert [each.status for each in result.variants] == [
        "optimal",
        "invalid",
        "infeasible",
        "invalid",
    ]
    assert result.cost[0, 0, 0, 0, 0] == approx(railax.solve(railax.load(data)).cost, rel=1e-8)
    assert (done, len(result.to_pandas())) == ([(4, 4)], 4)


def test_the_command_works_in_chunks(command):
    status, out, _ = command("sweep", pair(), "--extra-time", "0:69:1", "-o", "sweep.csv")
    costs = [float(row.split(",")[2]) for row in Path("sweep.csv").read_text().splitlines()[1:]]
    assert (status, out.count("optimal")) == (0, 70)
    assert costs == sorted(set(costs), reverse=True)
    for mistake in ["--buffer", "1:x"], ["--buffer", "-1"], ["--power", "5:1:1"], []:
        assert command("sweep", pair(), *mistake)[0] == 2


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


@pytest.mark.parametrize("arguments", [SWEEP, TRIALS], ids=["sweep", "trials"])
def test_devices_and_processes_change_nothing(command, arguments):
    alone = command(arguments[0], pair(), *arguments[1:])[1]
    assert json.loads(alone)["format"] == 1
    assert list(map(figures, printed([started(arguments, "--devices", "3")]))) == [figures(alone)]
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    first, second = printed([started(arguments, "--cluster", address, "2", k) for k in "01"])
    assert (figures(first), second) == (figures(alone), "")
