"""Time railax against a direct transcription in IPOPT, in one run."""

import json
import statistics
import time
from pathlib import Path

import railax
from transcription import Transcription

CASES = Path(__file__).parents[1] / "tests" / "cases" / "fleets.json"


def warm_solve(scenario, repeats=30):
    """The median time of a solve and its `to_dict()`, and the result."""
    seconds = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        result = railax.solve(scenario).to_dict()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds[1:]), result


def main():
    case = next(c for c in json.loads(CASES.read_text()) if c["name"] == "glasgow-buffer-60")
    scenario, exact = railax.load(case["scenario"]), case["specific_energy"]
    seconds, result = warm_solve(scenario)
    transcription = Transcription(scenario, cell=50.0)
    baseline = min((transcription.solve() for _ in range(3)), key=lambda result: result.seconds)
    rows = [
        ("railax", seconds, result["solver"]["iterations"], result["specific_energy"]),
        ("IPOPT, 50 m", baseline.seconds, baseline.iterations, baseline.cost),
    ]
    print(f"{case['name']:18} {'ms':>8} {'iterations':>11} {'error':>8}")
    for name, taken, iterations, energy in rows:
        print(f"{name:18} {1e3 * taken:8.1f} {iterations:11} {abs(energy / exact - 1):8.0e}")
    print(f"railax is {baseline.seconds / seconds:.0f} times as fast.")


if __name__ == "__main__":
    main()
