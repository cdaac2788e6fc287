"""The best rest in one order: the quick way first, and then surer ones."""

from collections.abc import Iterator

import numpy as np

from railax._errors import ConvergenceError
from railax._problem.engines import Grid
from railax._problem.layout import Shape, roomier
from railax._problem.order import Order
from railax._studies.replanning.foregone import WALKING_PACE, Foregone
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.rules import Rules
from railax._studies.replanning.service import Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import on_plan
from railax._studies.replanning.trial import Trial, posed, tried

# J/kg for each second of a train's lateness, at which punctuality comes first. Near flat out, the
# time that a price leaves unregained falls with its square, and at this one is about a millisecond.
PUNCTUAL = 5e3
_UNDER_WAY = 8  # trains that may at once need more links than their whole runs do
_MOST_KEPT = 32  # orders
BARRIER = [0.05]
LOG = []


def optimum(situation: Situation, order: Order | None, lateness_price: float | None, separated: bool = True) -> Trial:
    """Raises `InfeasibleError` if the trains cannot go in this order."""
    service, rules, failed = situation.service, rules_of(situation.service, order), None
    rules = rules if separated else rules.unseparated()
    price = lateness_price or punctual(situation)
    for outlook, foregone, barrier in _attempts(situation, rules, lateness_price is None):
        found = tried(posed(outlook, foregone, price, _shape(service), barrier))
        LOG.append(found)
        if not isinstance(found, Trial):
            failed = found
        elif _is_optimal(found, price):
            return found
    assert failed is not None
    raise ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the trains cannot go on."
    )


def punctual(situation: Situation) -> float:
    return PUNCTUAL * float(situation.service.case.parameters.weight.max())


def _attempts(
    situation: Situation, rules: Rules, punctual: bool
) -> Iterator[tuple[Outlook, Foregone, float]]:
    outlook = Outlook.of(situation, rules)
    yield outlook, Foregone.of(outlook, WALKING_PACE, punctual), BARRIER[0]
    yield outlook, Foregone.of(outlook, WALKING_PACE, False), 0.05
    outlook = Outlook.of(situation, rules, lenient=True)
    yield outlook, Foregone.of(outlook, np.inf, False), 0.05


def _is_optimal(trial: Trial, price: float) -> bool:
    """It is not if a train that was sent flat out costs its leaders more than lateness would."""
    outlook, foregone = trial.posed[:2]
    later = outlook.rules.later
    hurried = foregone.known[later] & (outlook.situation.latest[later] == np.inf)
    return bool(trial.price[hurried].sum() < price)


def rules_of(service: Service, order: Order | None) -> Rules:
    kept = service.kept.setdefault(Rules, {})
    if order not in kept:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        kept[order] = Rules.of(service, order)
    return kept[order]


def _shape(service: Service) -> Shape:
    """One for every moment: that of the whole service, before any train has started."""
    if Shape not in service.kept:
        plan, count = service.plan, len(service.passages.first)
        now = min(plan.time[:-1].min(), service.timetable.opens.min()) - 1
        situation = Situation.of(
            service, plan, now, [on_plan(service, plan, k, now) for k in range(count)]
        )
        rules = rules_of(service, plan.order)
        kept = np.ones(len(rules.later), bool)
        kept[rules.on_entries] = rules.cover < 0
        outlook = Outlook(situation, rules, kept, rules.least, situation.soonest)
        case = posed(outlook, Foregone.of(outlook, WALKING_PACE, False), 1.0, None, 1.0).case
        links = min(count, _UNDER_WAY) * (3 if isinstance(case.engine, Grid) else 1)
        gaps = 0 if plan.order is None else len(rules.buffer) // 4  # that another order may add
        unknowns = 2 * (links if isinstance(case.engine, Grid) else gaps)
        service.kept[Shape] = roomier(case.layout, case.engine, links + gaps, gaps, unknowns)
    return service.kept[Shape]
