"""The slope of the least cost by each time, from the prices of links and constraints."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.element import Links
from railax._numerics.arrays import AnyArray, namespace, tally
from railax._problem.case import Case
from railax._problem.problem import Outcome


def slopes(
    case: Case, time_price: Links, constraint_price: Float[AnyArray, " constraints"]
) -> Float[AnyArray, " events"]:
    """Return the rise in cost if each event alone were a second later.

    That is the price of the section after it less that of the one before: the paper's
    ψ(V_{j+1}) - ψ(V_j), then the same for each constraint that it is in, and at an end of a
    run what the auxiliaries draw.
    """
    layout, constraints, size = case.layout, case.layout.constraints, case.passages.zero + 1
    after, before = (tally(events, time_price[layout.live], size) for events in layout.events)
    earlier, later = (
        tally(events, constraint_price[: len(events)], size)
        for events in (constraints.earlier, constraints.later)
    )
    return after - before + earlier - later + case.parameters.clock_rate


def time_prices(case: Case, outcome: Outcome) -> Float[ndarray, " passages"]:
    """Return the price of time on a link that leads to each passage."""
    ends = case.layout.sections[1, case.layout.section]
    return np.asarray(outcome.time_price)[ends.searchsorted(np.arange(len(case.passages)))]


def formula_slopes(case: Case, outcome: Outcome) -> Float[AnyArray, " timed"]:
    """Return the slope by each prescribed time, from the paper's formulae where they apply.

    Elsewhere a link's multiplier stands in.
    """
    price, known = case.engine.formula_prices(case, outcome)
    price = case.link_weights * price
    price = namespace(price, outcome.time_price).where(known, price, outcome.time_price)
    return slopes(case, price, outcome.constraint_price)[case.passages.timed]
