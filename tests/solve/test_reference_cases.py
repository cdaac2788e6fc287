import pytest

import cases
import railax
from audit import audit, audit_gaps
from corridors import corridor


def named(case):
    return case["name"]


@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
@pytest.mark.parametrize("case", cases.read("runs") + cases.read("fleets"), ids=named)
def test_each_case_has_its_reference_energy_and_passes_the_audit(case):
    result = railax.solve(railax.load(case["scenario"])).to_dict()
    assert result["specific_energy"] == pytest.approx(
        case["specific_energy"], rel=case["tolerance"]
    )
    audit(case["scenario"], result)


@pytest.mark.slow
def test_twelve_thousand_sections_solve_in_under_45_iterations():
    """Twenty to thirty iterations are usual at any size."""
    scenario = corridor(200, 60)
    solution = railax.solve(railax.load(scenario))
    assert solution.solver.iterations < 45
    audit_gaps(scenario, solution.to_dict())


@pytest.mark.parametrize("case", cases.read("impossible"), ids=named)
def test_each_impossible_case_is_refused_with_its_error_and_cause(case):
    with pytest.raises(getattr(railax, case["error"])) as refusal:
        railax.solve(railax.load(case["scenario"]))
    assert all(word in str(refusal.value) for word in case["mentions"])
