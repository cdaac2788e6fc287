"""Speeds that are read in m/s, but were probably meant in km/h.

Such a speed is a whole number, as on a sign, that the train cannot run at. One that was
converted from km/h or mph is seldom whole, so a slow train on a fast line raises no doubt.
"""

from collections.abc import Collection, Iterator

from railax._driving.forces import Forces
from railax._railway.names import quoted
from railax._railway.scenario import Scenario, Stock, Train
from railax._railway.units import KMH
from railax._validation.plausibility import HIGHEST_LIMIT

_FAST = 50.0  # m/s: a lower limit may well be meant, though the train cannot reach it
_HIGH_SPEED = 250 / KMH  # a train that runs at this belongs on any line
_FASTEST_LINE = 100.0  # m/s
_SPARE = 0.05  # m/s²: what a train has in hand at the speed that it is built for
_LOWEST_DOUBTED = 45.0  # m/s: the highest of several limits, none of which can ever bind
_FAR = 1.25  # times a train's top speed
_MOST_POWER = 30.0  # W/kg, which is more than a high-speed train's


def speeds_in_kmh(scenario: Scenario) -> Iterator[str]:
    stocks = scenario._stock_in_use
    speed = _doubtful_limit([v for _, v in scenario.line.speed_limits], stocks.values())
    if speed:
        yield _message("line.speed_limits look", speed)
    for name, stock in stocks.items():
        where = f"stock {quoted(name)}"
        top = stock.max_speed
        if top and _is_whole(top) and _too_fast(top, stock):
            yield _message(f"{where}: max_speed looks", top)
        speed = _doubtful_limit([v for _, v in stock.speed_limits], [stock])
        if speed:
            yield _message(f"{where}: speed_limits look", speed)
        for key in ("traction_curve", "braking_curve"):
            speed = _curve_top(stock, key)
            if speed:
                yield _message(f"{where}: the speeds of {key} look", speed)
        yield from _of_trains([train for train in scenario.trains if train.stock == name], stock)


def _message(subject: str, speed: float) -> str:
    return (
        f"{subject} like km/h: a plain number is m/s, so {speed:g} is {KMH * speed:g} km/h. "
        f'Did you mean "{speed:g} km/h"?'
    )


def _of_trains(trains: list[Train], stock: Stock) -> Iterator[str]:
    """Yield doubts about the trains' own speeds, each once, since a fleet repeats its slips."""
    ends = {v: t.name for t in reversed(trains) for v in t._given_speeds.values() if _is_whole(v)}
    doubted = [v for v in ends if _too_fast(v, stock) or not _runs_at(v / _FAR, stock)]
    if doubted:
        yield _message(f"train {quoted(ends[max(doubted)])}: speeds look", max(doubted))
    bounds = {v: t.name for t in reversed(trains) for w in t.speed_windows.values() for v in w}
    # The highest limit of all stands for none.
    speed = _doubtful_limit([v for v in bounds if 0 < v < HIGHEST_LIMIT], [stock])
    if speed:
        yield _message(f"train {quoted(bounds[speed])}: speed_windows look", speed)


def _doubtful_limit(limits: list[float], stocks: Collection[Stock]) -> float | None:
    """Return the highest of these limits that looks like km/h, if any does."""
    # 50 and 75 m/s are round numbers of km/h.
    signs = {v for v in limits if _is_whole(v) and (round(v) % 25 or v >= _FASTEST_LINE)}
    too_fast = [v for v in signs if all(_too_fast(v, stock) for stock in stocks)]
    if too_fast:
        return max(too_fast)
    if signs and all(map(_is_whole, limits)) and max(limits) >= _LOWEST_DOUBTED:
        lowest = min(*limits, _HIGH_SPEED)
        if not any(_runs_at(lowest / _FAR, stock) for stock in stocks):
            return max(limits)
    return None


def _curve_top(stock: Stock, key: str) -> float | None:
    """Return a curve's last speed if that looks like km/h. It may well be past `max_speed`."""
    rows = getattr(stock, key)
    top = rows[-1][0] if rows else 0.0
    if not (_is_whole(top) and top > _FAST):
        return None
    too_strong = key == "traction_curve" and max(v * force for v, force in rows) > _MOST_POWER
    too_long = _too_fast(top, stock) if top > _HIGH_SPEED else not _runs_at(top / _FAR, stock)
    return top if too_strong or too_long else None


def _is_whole(speed: float) -> bool:
    return abs(speed - round(speed)) < 1e-9


def _too_fast(speed: float, stock: Stock) -> bool:
    if speed > _FASTEST_LINE:
        return True
    return speed > _FAST and not _runs_at(min(speed, _HIGH_SPEED), stock, _SPARE)


def _runs_at(speed: float, stock: Stock, spare: float = 0.0) -> bool:
    """Return whether a stock can hold a speed on level track, with this acceleration in hand."""
    forces = Forces.of(stock)
    pulls = forces.traction(speed) - forces.resistance(speed) >= spare
    return bool(pulls and speed <= forces.max_speed)
