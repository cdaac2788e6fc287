"""Davis coefficients that no train has, and the unit that was probably meant."""

import math
from collections.abc import Iterator

from railax._railway.scenario import Stock
from railax._railway.units import KMH

# Davis's coefficients, per kg: the unit, and the least, a usual value and the most.
_DAVIS = (
    ("N/kg", 2e-3, 0.015, 0.3),
    ("N/kg per m/s", 3e-6, 2e-4, 8e-3),
    ("N/kg per (m/s)²", 4e-6, 4e-5, 5e-4),
)
_TUNNEL = ("N/kg per (m/s)²", 5e-7, 2e-5, 1e-3)


def odd_resistance(stock: Stock) -> Iterator[str]:
    """Yield a doubt if any coefficient of resistance is outside the range of real trains."""
    terms = [(f"r{k}", k, r, _DAVIS[k]) for k, r in enumerate(stock.resistance)]
    drags = [drag for _, drag in stock.tunnel_resistance]
    if drags:
        terms.append(("tunnel_resistance", 2, max(drags), _TUNNEL))
    odd, slips = [], []
    for name, power, value, (unit, least, usual, most) in terms:
        if value and not least <= value <= most:
            odd.append(f"{name} is {value:.3g} {unit}, where trains have {least:g} to {most:g}")
            slips.append(_slip(power, usual / value))
    if odd:
        meant = ", or ".join(dict.fromkeys(slips))
        yield f"no train has such a resistance: {'; '.join(odd)}. Was it meant {meant}?"


def _slip(power: int, factor: float) -> str:
    """Name the slip in units that best explains a coefficient of v ** `power` being so far out.

    `factor` is what the coefficient would have to be multiplied by to be a usual one.
    """
    per_kmh = KMH**power
    slips = {
        "in kN, and not in N": 1e3,
        "in N, and not in kN, or per tonne": 1e-3,
        **({"per km/h, and not per m/s": per_kmh} if power else {"in daN/t or kgf/t": 10.0}),
        **({"per m/s, and not per km/h": 1 / per_kmh} if power else {"in N/kN": 1e-2}),
    }
    return min(slips, key=lambda slip: abs(math.log(slips[slip] / factor)))
