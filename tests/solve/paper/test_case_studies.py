"""Case studies 3, 4 and 5 of Howlett, Pudney and Albrecht (2022).

Figures are as printed, except those marked as corrected, which were recomputed from
the paper's inputs by two other solvers.
"""

import functools
import itertools

import pytest
from pytest import approx
from scipy.integrate import quad

import cases
import railax
from random_runs import forces

STUDIES = {3: "glasgow-table-8", 4: "glasgow-table-9", 5: "glasgow-table-9-alternative"}

# Study, train and first stop: hold speeds, the peak where the last section has no
# hold, speeds at timed points, the braking speed, and the leg's cost.
LEGS = {
    (3, 1, "GLQ"): ([17.4819], 41.2937, [35.2648], 23.8935, 3113.2266),  # passing corrected
    (3, 1, "CRO"): ([41.2507], None, [], 17.4032, 3001.7179),
    (3, 1, "FKK"): ([22.9024, 15.9710, 34.5262], None, [19.6342, 26.3486], 12.6385, 6070.0102),
    (3, 1, "HYM"): ([19.0591], None, [], 3.5255, 359.5285),
    (3, 2, "GLQ"): ([17.6871, 32.9234, 38.8491], None, [26.0454, 35.9660], 15.6746, 5750.0444),
    (3, 2, "FKK"): ([], 32.6508, [], 12.8945, 874.9529),
    (3, 2, "PMT"): ([23.6455], None, [], 5.8051, 1047.6125),
    (3, 2, "LIN"): ([38.7348], None, [], 15.5929, 4563.8225),
    (3, 2, "HYM"): ([11.4642], None, [], 0.9682, 338.5729),
    (3, 3, "GLQ"): ([17.1769], 41.1474, [34.8388], 23.3292, 3086.6375),
    (3, 3, "CRO"): ([], 43.2069, [], 22.7752, 3139.5673),
    (3, 3, "FKK"): ([23.0633, 15.1369, 37.7486], None, [19.3628, 28.0048], 14.8912, 6296.2674),
    (3, 3, "HYM"): ([], 28.1294, [], 21.2930, 576.9359),  # peak corrected
    (3, 4, "GLQ"): ([17.8532, 33.0054, 39.4441], None, [26.1578, 36.3180], 16.1006, 5785.1358),
    (3, 4, "FKK"): ([], 32.7408, [], 13.3900, 882.2498),
    (3, 4, "PMT"): ([27.5398], None, [], 8.0677, 1099.2413),
    (3, 4, "LIN"): ([35.9119], None, [], 13.5989, 4379.5172),
    (3, 4, "HYM"): ([], 24.4923, [], 9.7601, 406.9617),
    (4, 1, "GLQ"): ([19.4930], 39.8883, [31.5081], 17.2814, 2923.8157),
    (4, 1, "CRO"): ([], 43.0894, [], 19.0041, 3051.2727),
    (4, 1, "FKK"): ([23.4916, 15.9525, 34.4778], None, [19.9525, 26.3131], None, 6071.8661),
    (4, 1, "HYM"): ([18.8740], None, [], 3.4440, 358.9467),
    (4, 2, "GLQ"): ([17.5539, 33.6036, 39.9312], None, [26.3915, 36.8562], 16.4505, 5819.3861),
    (4, 2, "FKK"): ([31.8910], None, [], 10.8543, 847.1220),
    (4, 2, "PMT"): ([23.3843], None, [], 5.6630, 1044.3267),
    (4, 2, "LIN"): ([38.5875], None, [], 15.4879, 4554.2779),
    (4, 2, "HYM"): ([11.5225], None, [], 0.9814, 338.7075),
    (4, 3, "GLQ"): ([18.3070], 40.6212, [33.5071], 20.6766, 3011.0629),
    (4, 3, "CRO"): ([42.6901], None, [], None, 3038.1317),  # corrected
    (4, 3, "FKK"): ([24.4651, 14.8277, 38.8945], None, [20.0243, 28.6040], None, 6391.4530),
    (4, 3, "HYM"): ([], 25.5566, [], 13.5260, 451.7930),
    (4, 4, "GLQ"): ([17.4604, 34.7200, 40.6221], None, [27.0122, 37.7464], 16.9485, 5879.7786),
    (4, 4, "FKK"): ([28.4459], None, [], 8.6284, 815.3487),
    (4, 4, "PMT"): ([31.8700], None, [], 10.8403, 1159.8224),
    (4, 4, "LIN"): ([35.0587], None, [], 13.0060, 4324.0217),
    (4, 4, "HYM"): ([], 24.3787, [], 9.3007, 402.3895),
    (5, 1, "FKK"): ([23.6161, 15.7257, 34.5982], None, [19.9346, 26.3416], 16.5956, 4423.5504),
    (5, 2, "GLQ"): ([17.4394, 33.6715, 40.0411], None, [26.4147, 36.9481], 20.6759, 4379.3056),
    (5, 3, "FKK"): ([24.7406, 14.3727, 39.1359], None, [20.0147, 28.6643], 19.9975, 4815.7082),
}


@functools.cache
def driven(study, number, start):
    """One leg of the study's timetable, solved as a short working."""
    scenario = cases.fleet(STUDIES[study])
    train = scenario["trains"][number - 1]
    names = list(train["times"])
    names = names[names.index(start) :]
    end = next(name for name in names[1:] if name in train["stops"] or name == "EDB")
    times = {name: train["times"][name] for name in names[: names.index(end) + 1]}
    times[end] -= train["stops"].get(end, 0)
    train |= {"origin": start, "destination": end, "stops": {}, "times": times}
    (run,) = railax.solve(railax.load(scenario | {"trains": [train]})).trains
    holds = [phase.start_speed for phase in run.phases if phase.mode == "hold"]
    peak = run.phases[-2].start_speed if run.phases[-3].mode == "power" else None
    passing = [point.speed for point in run.points[1:-1] if point.name in times]
    assert [phase.mode for phase in run.phases[-2:]] == ["coast", "brake"]
    return holds, peak, passing, run.phases[-1].start_speed, run.specific_energy


@pytest.mark.parametrize("leg", LEGS, ids=str)
def test_each_leg_has_the_speeds_and_cost_that_the_paper_prints(leg):
    *speeds, braking, cost = driven(*leg)
    *printed_speeds, printed_braking, printed_cost = LEGS[leg]
    assert speeds == [approx(printed, abs=2e-4) for printed in printed_speeds]
    assert printed_braking is None or braking == approx(printed_braking, abs=2e-4)
    assert cost == approx(printed_cost, abs=5e-3)


@pytest.mark.parametrize("leg", LEGS, ids=str)
def test_speeds_satisfy_the_switching_formulae(leg):
    resistance = cases.fleet(STUDIES[leg[0]])["stock"]["emu"]["resistance"]
    holds, peak, passing, braking, _ = driven(*leg)
    expected = [railax.passing_speed(resistance, a, b) for a, b in itertools.pairwise(holds)]
    if peak is None:
        assert braking == approx(railax.braking_speed(resistance, holds[-1]), rel=1e-5)
    else:
        assert braking > railax.braking_speed(resistance, peak)
        expected += [railax.rapid_passing_speed(resistance, braking, v, peak) for v in holds[-1:]]
    assert passing == approx(expected, rel=1e-5)


def test_the_gradient_of_case_study_3_is_a_sum_of_prices():
    """Each of the paper's twelve times h is two of the timetable's."""
    solution = railax.solve(railax.load(cases.fleet(STUDIES[3])))
    price = [{point.name: point.price for point in run.points} for run in solution.trains]
    h = [price[0]["LNZ"] + price[3]["FKK"], price[0]["FKK"] + price[1]["LNZ"]]
    assert h == approx([9.147, -2.283], abs=1e-3)


def test_table_9_has_a_conflict_at_haymarket():
    scenario = cases.fleet(STUDIES[4]) | {"separation": {"cycle": 3600}}
    (conflict,) = (gap for gap in railax.check(railax.load(scenario)).separation if gap.conflict)
    # T3 passes LIN at 3918 s, and powers between its printed speeds on the way to WGJ.
    resistance, traction, _ = forces(cases.CLASS_385)
    hold = 38.8945
    lost, _ = quad(lambda v: (1 - v / hold) / (traction(v) - resistance(v)), 28.6040, hold)
    passes = 3918 + (55610 - 47590) / hold + lost
    assert conflict[:4] == ("T2", "T3", "HYM", approx(passes - 4140, abs=1e-3))


def test_the_papers_scheme_leaves_a_conflict_outside_it():
    solution = railax.solve(railax.load(cases.fleet("glasgow-paper-scheme")))
    assert solution.status == "conflict"
    assert min(gap.gap for gap in solution.separation) == approx(-31, abs=0.5)
    times = {point.name: point.departure for point in solution.trains[0].points}
    h = [times[name] for name in ("LNZ", "CRO", "FKK", "PMT", "LIN", "HYM")]
    assert h == approx([445.28, 785.64, 1372.17, 1603.92, 2072.48, 2925.09], abs=0.01)
