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
from railax._studies.replanning.posing import CALM, COLD, DISTURBED, Terms, Trust, posed
from railax._studies.replanning.rules import Rules
from railax._studies.replanning.service import Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import on_plan
from railax._studies.replanning.trial import Trial, tried

# J/kg for each second of a train's lateness, at which punctuality comes first. Near flat out, the
# time that a price leaves unregained falls with its square, and at this one is about a millisecond.
_PUNCTUAL = 5e3
_CHEAPER = 10.0  # times, for a second attempt
_NEAR = 30.0  # s
_UNDER_WAY = 8  # trains that may at once need more links than their whole runs do
_MANY_GAPS = 300  # beyond which the shape has room only for those that are likely to be needed


def optimum(
    situation: Situation, order: Order | None, lateness_price: float | None, separated: bool = True
) -> Trial:
    """Raises `InfeasibleError` if the trains cannot go in this order."""
    plan, rules = situation.plan, Rules.kept(situation.service, order)
    rules = rules if separated else rules.unseparated()
    calm = separated and (order, lateness_price) == (plan.order, plan.best_at) and situation.is_calm
    for caution in Caution:
        trust = COLD if caution is not Caution.NONE else CALM if calm else DISTURBED
        found = _attempt(situation, rules, lateness_price, caution, trust)
        if not isinstance(found, Trial):
            failed = found
        elif not caution.is_second_best:
            return found
        else:  # but a good start
            resumed = situation._replace(plan=found.plan, planned=found.time)
            better = _attempt(resumed, rules, lateness_price, Caution.SOLVE_MORE, DISTURBED)
            if not isinstance(better, Trial):
                return found
            outlook = better.posed.outlook._replace(situation=situation)
            return better._replace(posed=better.posed._replace(outlook=outlook))
    raise ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the trains cannot go on."
    )


def _attempt(
    situation: Situation, rules: Rules, lateness_price: float | None, caution: Caution, trust: Trust
) -> Trial | Outcome:
    """A failure gives the solver's outcome."""
    service, price = situation.service, lateness_price or punctual(situation)
    outlook = Outlook.of(situation, rules, lenient=caution is Caution.HALT_OFTEN)
    foregone = Foregone.of(outlook, caution, lateness_price is None)
    shape, few = service.remembered(Shape, lambda: _shape(service)), len(rules.buffer) <= _MANY_GAPS
    terms = Terms(
        price / _CHEAPER if caution is Caution.HURRY_LESS else price,
        shape,
        trust,
        _near(outlook) if few else _NEAR,
        cuts=situation.plan.cuts if few and trust is CALM else None,
    )
    found = _with_every_gap(outlook, foregone, terms)
    return found.outcome if isinstance(found, Trial) and not _is_optimal(found, price) else found


def punctual(situation: Situation) -> float:
    return _PUNCTUAL * float(situation.service.case.parameters.weight.max())


def _near(outlook: Outlook) -> float:
    """In a small fleet, a gap that does not bind costs less than a second solve would."""
    situation = outlook.situation
    lag = max(max(state.lag for state in situation.states), 0.0)
    lag = max(lag, float((outlook.earliest - situation.plan.time).max()))
    return lag + 2 * _NEAR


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
    states = [on_plan(service, plan, k, now) for k in range(count)]
    situation, rules = Situation.of(service, plan, now, states), Rules.kept(service, plan.order)
    kept, many = np.ones(len(rules.later), bool), len(rules.buffer) > _MANY_GAPS
    kept[rules.on_entries] = rules.cover < 0
    outlook = Outlook(situation, rules, kept, rules.least, situation.soonest)
    terms = Terms(1.0, None, COLD, _NEAR if many else np.inf)
    case = posed(outlook, Foregone.of(outlook, Caution.NONE, False), terms).case

    # Another order may need more gaps, and a delay makes more of them near.
    gaps = _MANY_GAPS if many else 0 if plan.order is None else len(rules.buffer) // 4
    on_grid = isinstance(case.engine, Grid)
    links = min(count, _UNDER_WAY) * 3 if on_grid else min(count, _UNDER_WAY) + 2 * gaps
    unknowns = 2 * links if on_grid else 4 * gaps
    return roomier(case.layout, case.engine, links, gaps, unknowns)
