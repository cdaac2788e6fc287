"""A TTOBench train, as stock."""

from typing import Any

from railax._errors import ScenarioError
from railax._formats.ttobench.fields import Fields, warn_of_unread


def is_train(data: Any) -> bool:
    return isinstance(data, dict) and "max traction force" in data


def stock_alone(data: Any) -> dict[str, Any]:
    """Read a train that is given without a track, and warn of its fields that are not modelled."""
    train = Fields(data, "train")
    stock = read_train(train)
    warn_of_unread(train)
    return stock


def read_train(train: Fields) -> dict[str, Any]:
    """Return a TTOBench train as a table of one stock, under the train's name."""
    mass, factor = train.number("mass", "kg", True), 1 + (train.number("rho", "") or 0.0)
    if not mass * factor > 0:
        raise ScenarioError('"mass" and "rho" must give a mass above 0.')

    def per_kg(key: str, unit: str, required: bool = False) -> Any:
        value = train.number(key, unit, required)
        return value and value / (mass * factor)

    efficiency = train.number("efficiency traction", "")
    efficiency = 1.0 if efficiency is None else efficiency
    drags = train.rows("tunnel resistance", {"cross section": "m^2", "coefficient": "N/(m/s)^2"})
    terms = enumerate(("N", "N/(m/s)", "N/(m/s)^2"))
    stock = {
        "mass": mass,
        "rotating_mass_factor": factor,
        "traction_force": per_kg("max traction force", "N", True),
        "traction_power": per_kg("max traction power", "W", True),
        "resistance": [per_kg(f"rolling resistance r{k}", unit, True) for k, unit in terms],
        "braking_force": per_kg("max reg braking force", "N"),
        "braking_power": per_kg("max reg braking power", "W"),
        "friction_force": per_kg("max pn braking force", "N"),
        "efficiency": efficiency,
        "regeneration": efficiency * (train.number("efficiency reg brake", "") or 0.0),
        "max_speed": train.number("max speed", "m/s"),
        "max_acceleration": train.number("max acceleration", "m/s^2"),
        "max_deceleration": abs(train.number("max deceleration", "m/s^2") or 0.0) or None,
        "length": train.number("length", "m"),
        "tunnel_resistance": sorted([area, drag / (mass * factor)] for area, drag in drags),
    }
    if not stock["braking_force"] or stock["braking_power"] == 0:  # friction alone
        stock |= {"braking_force": stock["friction_force"], "friction_force": None}
        stock |= {"braking_power": None, "regeneration": None}
    return {train.name: {key: value for key, value in stock.items() if value is not None}}
