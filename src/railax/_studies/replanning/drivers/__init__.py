"""What each engine says about a train that is already under way."""

from railax._errors import ScenarioError
from railax._problem.case import Case
from railax._problem.engines import Exact, Grid
from railax._studies.replanning.drivers.driver import Driver
from railax._studies.replanning.drivers.grid import GridDriver
from railax._studies.replanning.drivers.level import LevelDriver


def driver_for(case: Case) -> Driver:
    if isinstance(case.engine, Exact):
        return LevelDriver(case, case.engine)
    if isinstance(case.engine, Grid):
        return GridDriver(case, case.engine)
    raise ScenarioError(
        "the constant-speed model changes speed at once, so it cannot plan from a train's speed. "
        "Solve the scenario with the realistic model."
    )
