"""Where trains now cross and overtake, by outer approximation as in `_solve/order/search.py`.

The old order is tried first, and stands unless another is clearly better.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError
from railax._problem.order import Order
from railax._railway.names import counted
from railax._solution.meetings import encounters
from railax._solution.records import CLOSE
from railax._solve.order.choices import Precedence
from railax._solve.order.cuts import Cuts, Sample
from railax._studies.replanning.master import Rescheduling
from railax._studies.replanning.optimum import optimum, punctual
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.trial import Trial

_UNDISTURBED = 0.5  # s: the most by which such a train leaves its plan
_FEW_TRAINS = 12  # beyond which those that are undisturbed keep their order among themselves
_PATIENCE, _MOST_FAILURES = 12, 60  # proposals in a row that improve nothing, or before any works
_MOST_NODES = 500
_TIGHT = 0.01  # s


class Chosen(NamedTuple):
    trial: Trial
    orders: int
    optimality_gap: float


def best_order(situation: Situation, lateness_price: float | None) -> Chosen:
    """If no order will do, it raises the old one's error."""
    return _Search(situation, lateness_price).run()


class _Search:
    def __init__(self, situation: Situation, lateness_price: float | None) -> None:
        self.situation, self.asked_price = situation, lateness_price
        self.price = lateness_price or punctual(situation)
        self.trials: dict[Order | None, Trial | RailaxError] = {}
        self.gap = 0.0
        self.is_proof = False  # that the last master has no order left

    def run(self) -> Chosen:
        situation = self.situation
        old = self._try(situation.plan.order)
        if isinstance(old, Trial) and len(self._undisturbed(old)) == len(situation.states):
            return Chosen(old, 1, 0.0)
        service, passages = situation.service, situation.service.passages
        cuts = Cuts(service.case, np.flatnonzero(situation.past[passages.legs[0]]).tolist())
        alone = optimum(situation, situation.plan.order, self.asked_price, separated=False)
        for trial in alone, old:
            self._learn(cuts, trial)
        for master in self._masters(alone, old):
            first = old if isinstance(old, Trial) and master.admits_gaps(_gaps(old)) else None
            if (best := self._improved(master, cuts, alone, first)) is not None:
                return Chosen(best, len(self.trials), self.gap)
        if isinstance(old, Trial):
            return Chosen(old, len(self.trials), self.gap)
        if self.is_proof and all(isinstance(e, InfeasibleError) for e in self.trials.values()):
            raise old
        raise ConvergenceError(
            f"the solver kept the trains apart in none of {counted(len(self.trials), 'order')}, "
            f"and could not show that no other will do. In the old one, {old}"
        )

    def _masters(self, alone: Trial, old: Trial | RailaxError) -> Iterator[Rescheduling]:
        """From the strictest. A fixed meeting is given up only if no order keeps it."""
        situation, case = self.situation, self.situation.service.case
        scenario, running = case.scenario, situation.running
        assert scenario.separation is not None
        names = {train.name for train in itertools.compress(scenario.trains, running)}
        fixed = [each for each in scenario.separation.meetings if names.issuperset(each.trains)]
        # With this much, each train could have the line to itself.
        ends = alone.time[case.passages.last][running] - situation.now
        farthest = float(np.sum(ends + scenario.separation._clearance))
        if not isinstance(old, Trial):
            for meetings, lenient in itertools.product(
                [fixed, []][: 1 + bool(fixed)], (False, True)
            ):
                yield Rescheduling(situation, meetings, farthest, lenient)
            return

        met = encounters(scenario, case.layout, old.time[: len(case.passages)]) if fixed else []
        fixed = [each for each in fixed if any(each in meeting.fixed for meeting in met)]
        floor = min(self._cost(alone), alone.lateness.sum() * self.price)
        leeway = (self._cost(old) - floor) / self.price + 1
        leeway += old.lateness.sum() * (self.asked_price is not None)
        for lenient in False, True:
            master = Rescheduling(situation, fixed, leeway, lenient)
            if not master.admits_gaps(_gaps(old)):
                master = Rescheduling(situation, fixed, farthest, lenient)
            if len(names) > _FEW_TRAINS:
                master.hold(self._undisturbed(old), old.time)
            yield master

    def _improved(
        self, master: Rescheduling, cuts: Cuts, alone: Trial, best: Trial | None
    ) -> Trial | None:
        works, weight = alone.motion.works, alone.posed.case.parameters.weight
        scale = max(float((works.traction + works.regenerated) @ weight), 1.0)
        unit, stale, bound = scale / len(alone.posed.rest.driven), 0, self._cost(alone)
        limits = {
            "node_limit": _MOST_NODES,
            "mip_rel_gap": 0,
            "mip_abs_gap": CLOSE * scale / unit / 2,
        }
        while stale < (_MOST_FAILURES if best is None else _PATIENCE):
            below = math.inf if best is None else self._cost(best) - CLOSE * scale
            if bound >= below:
                break
            try:
                x, lowest, _ = master.cost(cuts, unit, self.price).minimise(below / unit, **limits)
            except ConvergenceError:  # which leaves the bound as it is
                break
            bound = max(bound, unit * lowest)
            if (proposal := master.proposal(x)) is None:
                break
            is_new, trial = proposal.order not in self.trials, self._try(proposal.order)
            stale += 1
            if not isinstance(trial, Trial):
                master.bar(proposal, [filter(master.asks, proposal.order.rows)])
                continue
            master.bar(proposal, [filter(master.asks, _gaps(trial, binding=True))])
            if is_new:
                self._learn(cuts, trial)
            cuts.tighten(proposal.time)
            if self._cost(trial) < below:
                best, stale = trial, 0
        self.gap = 0.0 if best is None else round(max(self._cost(best) - bound, 0.0) / scale, 12)
        self.is_proof = bound == math.inf
        return best

    def _try(self, order: Order | None) -> Trial | RailaxError:
        if order not in self.trials:
            try:
                self.trials[order] = optimum(self.situation, order, self.asked_price)
            except (InfeasibleError, ConvergenceError) as error:
                self.trials[order] = error
        return self.trials[order]

    def _cost(self, trial: Trial) -> float:
        return trial.cost + self.price * float(trial.lateness.sum())

    def _undisturbed(self, trial: Trial) -> set[int]:
        situation, chain = self.situation, self.situation.service.chain
        moved = (np.abs(trial.time - situation.plan.time) > _UNDISTURBED) & ~situation.past
        return set(range(len(situation.states))) - set(chain.train[moved[chain.event]].tolist())

    def _learn(self, cuts: Cuts, trial: Trial | RailaxError) -> None:
        if not isinstance(trial, Trial):
            return
        (_, foregone, rest, case, *_), passages = trial.posed, self.situation.service.passages
        layout, works = case.layout, trial.motion.works
        leg = case.passages.leg[layout.sections[0, layout.section]]
        work = trial.outcome.work[layout.live]
        # The solver does not count the work of a leg that is driven already, so it is shared out.
        driven, net = rest.driven[leg], works.traction - works.regenerated
        rough, solved = (np.bincount(layout.train, work * each) for each in (driven, ~driven))
        work = np.where(
            driven, work * ((net - solved) / np.where(rough, rough, 1.0))[layout.train], work
        )
        legs = rest.whole_legs(passages)[leg]
        energy = np.bincount(legs, work * case.link_weights[layout.live], len(foregone.flat_out))
        seconds = trial.time[passages.arrival[1:]] - trial.time[: len(passages) - 1]
        hurried = foregone.flat_out[passages.leg[:-1]] & ~self.situation.past[passages.arrival[1:]]
        price = np.where(hurried, self.price, trial.time_price[1:])
        for k, (start, end) in enumerate(passages.legs.T.tolist()):
            cuts.add(k, Sample(energy[k], seconds[start:end], price[start:end]))
        cuts.tighten(trial.time)


def _gaps(trial: Trial, binding: bool = False) -> list[Precedence]:
    """Those that are still ahead."""
    outlook = trial.posed.outlook
    rules, past = outlook.rules, outlook.situation.past
    gaps, spare = rules.gaps, trial.spare
    chosen = spare[rules.on_gaps] < (_TIGHT if binding else np.inf)
    chosen &= ~(past[gaps.leader] & past[gaps.follower])
    return [(leader, follower, 0) for leader, follower in gaps.occupations[:, chosen].T.tolist()]
