"""The same service with one or more of its numbers changed throughout."""

from dataclasses import replace

from railax._railway.scenario import Scenario, Separation, Stock, Train
from railax._validation.validate import recheck_scenario


def vary(
    scenario: Scenario,
    buffer: float | None = None,
    extra_time: float = 0.0,
    dwell: float | None = None,
    power: float = 1.0,
    resistance: float = 1.0,
) -> Scenario:
    """Change some numbers throughout a scenario, or raise `ScenarioError` if `load` would refuse
    that.
    """

    def stock(old: Stock) -> Stock:
        return replace(
            old,
            traction_power=old.traction_power and power * old.traction_power,
            # Each force then holds to a higher speed, as it does under a limit on power.
            traction_curve=tuple((power * v, force) for v, force in old.traction_curve),
            resistance=tuple(resistance * r for r in old.resistance),
        )

    def train(old: Train) -> Train:
        end, times, windows = old.destination, dict(old.times), dict(old.windows)
        if end in times:
            times[end] += extra_time
        if end in windows:
            windows[end] = windows[end][0] + extra_time, windows[end][1] + extra_time
        duration = None if old.duration is None else old.duration + extra_time
        stops = old.stops if dwell is None else dict.fromkeys(old.stops, dwell)
        return replace(old, stops=stops, times=times, windows=windows, duration=duration)

    separation = scenario.separation
    if buffer is not None:
        separation = replace(separation or Separation(), buffer=buffer)
    stocks = {name: stock(each) for name, each in scenario.stock.items()}
    trains = tuple(map(train, scenario.trains))
    return recheck_scenario(replace(scenario, stock=stocks, trains=trains, separation=separation))
