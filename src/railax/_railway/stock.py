"""A type of rolling stock: its forces, its resistance and its limits, in SI units."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from railax._errors import ScenarioError
from railax._railway.geometry import STATIC, HasGeometry, as_floats
from railax._railway.line import Rows

# A stock's single numbers that are per kg of effective mass.
_PER_KG = "traction_force", "traction_power", "braking_force", "braking_power", "friction_force"


@dataclass(frozen=True)
class Stock(HasGeometry):
    """A type of rolling stock. Forces and powers are per kg of effective mass.

    Attributes:
        traction_force: The most traction, in N/kg. With None, only the power or a curve limits it.
        traction_power: The most tractive power, in W/kg.
        braking_force: The most force of the main brake, in N/kg. Only this brake can regenerate.
            With no braking force, power or curve, the brake gives `max_deceleration`.
        resistance: The Davis coefficients r0, r1 and r2, for speeds in m/s.
        braking_power: The most power of the main brake, in W/kg, or None for no limit.
        mass: In kg. Without it, energies are in J/kg alone.
        rotating_mass_factor: The effective mass over the mass.
        efficiency: Work at the wheel per unit of energy drawn.
        max_speed: In m/s.
        regeneration: Traction work saved per unit of braking work.
        friction_force: A further brake, in N/kg, which regenerates nothing.
        max_acceleration: A comfort limit, in m/s².
        max_deceleration: A comfort limit on slowing down, in m/s², as a positive number.
        length: In metres.
        tunnel_resistance: Rows of a cross section in m², and what it adds to r2.
        traction_curve: Rows of a speed in m/s and the most traction there, in N/kg.
        braking_curve: Rows of a speed in m/s and the most force of the main brake there, in N/kg.
        auxiliary_power: Watts for the whole train, from its first departure to its last arrival.
        spread_mass: Whether a gradient acts as its mean over the train's length.
        speed_limits: Rows like the line's, which replace those from the first row's position on.
    """

    _GEOMETRY = "length", "tunnel_resistance", "speed_limits"

    traction_force: float | None = None
    traction_power: float | None = None
    braking_force: float | None = None
    resistance: tuple[float, ...] = ()
    braking_power: float | None = None
    mass: float | None = None
    rotating_mass_factor: float = 1.0
    efficiency: float = 1.0
    max_speed: float | None = None
    regeneration: float | None = None
    friction_force: float | None = None
    max_acceleration: float | None = None
    max_deceleration: float | None = None
    length: float = 0.0
    tunnel_resistance: Rows = ()
    traction_curve: Rows = ()
    braking_curve: Rows = ()
    auxiliary_power: float | None = None
    spread_mass: bool = field(metadata=STATIC, default=False)
    speed_limits: Rows = ()

    # The stock's table as it stood in the file, so that saving keeps its units. An edited copy
    # has none.
    _as_written: ClassVar[dict[str, Any] | None] = None

    def with_mass(self, kg: float) -> "Stock":
        """Return the same train under another load.

        Every force, power and resistance keeps its newtons or watts, so its value per kg changes.
        The limits on acceleration and the `rotating_mass_factor` stay as they are.

        Args:
            kg: The new mass, which JAX may be tracing.

        Raises:
            ScenarioError: If the stock has no mass, or the new one is not a positive number.

        Examples:
            >>> stock = railax.types.Stock(0.5, 8.0, 0.6, (0.01, 0.0, 4e-5), mass=200e3)
            >>> stock.with_mass(250e3).traction_force
            0.4
        """
        if self.mass is None:
            raise ScenarioError("with_mass needs the stock's present mass, to know its newtons.")
        known = as_floats(kg)
        is_traced = known is None and getattr(kg, "shape", None) == ()
        if not (is_traced or (isinstance(known, float) and 0 < known < math.inf)):
            raise ScenarioError(f"with_mass needs a positive number of kg, not {kg!r:.80}.")
        mass = kg if is_traced else known
        ratio = self.mass / mass
        changes: dict[str, Any] = {"resistance": tuple(ratio * r for r in self.resistance)}
        for key in _PER_KG:
            value = getattr(self, key)
            changes[key] = None if value is None else ratio * value
        for key in ("traction_curve", "braking_curve", "tunnel_resistance"):
            changes[key] = tuple((x, ratio * value) for x, value in getattr(self, key))
        return replace(self, mass=mass, **changes)

    def _remember_writing(self, table: dict[str, Any]) -> None:
        object.__setattr__(self, "_as_written", table)

    @property
    def _brakes_by_rate(self) -> bool:
        """Whether `max_deceleration` is its brake, and not a limit for comfort."""
        return self.braking_force is self.braking_power is None and not len(self.braking_curve)

    @property
    def _has_steep_forces(self) -> bool:
        """Whether its traction or its brake may change fast at a walking pace."""
        has_curves = len(self.traction_curve) + len(self.braking_curve) > 0
        brakes_by_power = self.braking_force is None and self.braking_power is not None
        return has_curves or self.traction_force is None or brakes_by_power

    @property
    def _auxiliary(self) -> float:
        """The auxiliary power in watts, which is zero if none is given."""
        return 0.0 if self.auxiliary_power is None else self.auxiliary_power

    @property
    def _weight(self) -> float:
        """The factor from specific energy to energy drawn: the effective mass over the efficiency.

        A stock with no mass counts as having 1 kg.
        """
        mass = 1.0 if self.mass is None else self.mass
        return mass * self.rotating_mass_factor / self.efficiency
