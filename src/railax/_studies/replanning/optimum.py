"""The best rest in one order of the trains: the quick way first, and then surer ones."""

import numpy as np

from railax._errors import ConvergenceError
from railax._problem.engines import Grid
from railax._problem.layout import Shape, roomier
from railax._problem.order import Order
from railax._problem.problem import Outcome
from railax._railway.clock import CONFLICT
from railax._studies.replanning.foregone import Caution, Foregone
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.posing import Terms, posed
from railax._studies.replanning.rules import Rules
from railax._studies.replanning.service import Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import on_plan
from railax._studies.replanning.trial import Trial, tried

# J/kg for each second of a train's lateness, at which punctuality comes first. Near flat out, the
# time that a price leaves unregained falls with its square, and at this one is about a millisecond.
_PUNCTUAL = 5e3
_CALM, _DISTURBED, _COLD = 1e-5, 0.01, 0.1  # first barriers
_HARDLY, _NEAR = 2.0, 30.0  # s
_UNDER_WAY = 8  # trains that may at once need more links than their whole runs do
_MANY_GAPS = 300  # beyond which the shape has room only for those that are likely to be needed


def optimum(
    situation: Situation, order: Order | None, lateness_price: float | None, separated: bool = True
) -> Trial:
    """Raises `InfeasibleError` if the trains cannot go in this order."""
    service, failed = situation.service, None
    rules, price = Rules.kept(service, order), lateness_price or punctual(situation)
    rules = rules if separated else rules.unseparated()
    shape = service.remembered(Shape, lambda: _shape(service))
    barrier = _CALM if situation.is_calm and order == situation.plan.order else _DISTURBED
    for caution in Caution:
        outlook = Outlook.of(situation, rules, lenient=caution is Caution.HALT_OFTEN)
        foregone = Foregone.of(outlook, caution, lateness_price is None)
        found = _with_every_gap(outlook, foregone, Terms(price, shape, barrier, _near(outlook)))
        if not isinstance(found, Trial):
            failed = found
        elif _is_optimal(found, price):
            return found
        barrier = _COLD
    assert failed is not None
    raise ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the trains cannot go on."
    )


def punctual(situation: Situation) -> float:
    return _PUNCTUAL * float(situation.service.case.parameters.weight.max())


def _near(outlook: Outlook) -> float:
    """A gap that does not bind slows the solver, but in a small fleet less than a second solve."""
    if len(outlook.rules.buffer) > _MANY_GAPS:
        return _NEAR
    situation = outlook.situation
    lag = max(max(state.lag for state in situation.states), 0.0)
    lag = max(lag, float((outlook.earliest - situation.plan.time).max()))
    return lag + (_HARDLY if situation.was_best else 2 * _NEAR)


def _with_every_gap(outlook: Outlook, foregone: Foregone, terms: Terms) -> Trial | Outcome:
    """An optimum with fewer gaps that keeps them all is an optimum with them all."""
    later, earlier = foregone.known[outlook.rules.later], foregone.known[outlook.rules.earlier]
    while isinstance(found := tried(posed(outlook, foregone, terms)), Trial):
        open = outlook.kept & ~found.posed.used & ~(later & earlier) & ~np.asarray(terms.wanted)
        if found.spare[open].min(initial=0.0) > -CONFLICT / 10:
            break
        terms = terms._replace(wanted=found.posed.used | (found.spare < _NEAR) | terms.wanted)
    return found


def _is_optimal(trial: Trial, price: float) -> bool:
    """It is not if a train that was sent flat out costs its leaders more than lateness would."""
    outlook, foregone = trial.posed[:2]
    later = outlook.rules.later
    hurried = foregone.known[later] & (outlook.situation.latest[later] == np.inf)
    return bool(trial.price[hurried].sum() < price)


def _shape(service: Service) -> Shape:
    """One for every moment: that of the whole service, before any train has started."""
    plan, count = service.plan, len(service.passages.first)
    now = min(plan.time[:-1].min(), service.timetable.opens.min()) - 1
    situation = Situation.of(
        service, plan, now, [on_plan(service, plan, k, now) for k in range(count)]
    )
    rules = Rules.kept(service, plan.order)
    kept = np.ones(len(rules.later), bool)
    kept[rules.on_entries] = rules.cover < 0
    outlook, many = (
        Outlook(situation, rules, kept, rules.least, situation.soonest),
        len(rules.buffer) > _MANY_GAPS,
    )
    case = posed(
        outlook,
        Foregone.of(outlook, Caution.NONE, False),
        Terms(1.0, None, _COLD, _NEAR if many else np.inf),
    ).case

    # Another order may need more gaps, and a delay makes more of them near.
    gaps = _MANY_GAPS if many else 0 if plan.order is None else len(rules.buffer) // 4
    on_grid = isinstance(case.engine, Grid)
    links = min(count, _UNDER_WAY) * 3 if on_grid else min(count, _UNDER_WAY) + 2 * gaps
    unknowns = 2 * links if on_grid else 4 * gaps
    return roomier(case.layout, case.engine, links, gaps, unknowns)
