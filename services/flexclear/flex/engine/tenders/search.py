"""Successive linear programming: solve, run the AC flows, add their cuts, until the two agree."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import chain

from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.progress import Progress
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.cuts import Cuts
from flexclear.flex.engine.tenders.lots import WindowLots
from flexclear.flex.engine.tenders.model import TenderModel
from flexclear.flex.engine.tenders.plans import WindowPlan, rank, total_cost
from flexclear.flex.engine.tenders.stages import solve
from flexclear.flex.engine.tenders.ties import share_ties

_MOST_ROUNDS = 80
"""Most windows need fewer than five. Many places of nearly equal worth need dozens."""
_SEARCH_SHARE = 0.3
"""One round's search for whole numbers may take this share of the time that is left."""


@dataclass(frozen=True)
class Purchase:
    plans: list[WindowPlan]
    gap: float
    rounds: int
    converged: bool
    is_held_by_budget: bool = False


def buy(
    case: TenderCase, windows: Sequence[WindowLots], deadline: float, progress: Progress
) -> Purchase:
    """Clear each window alone. Only if that passes the budget are they cleared together."""
    budget, gap = case.spending.budget, case.options.gap
    cuts = {
        lots: [Cuts(state, len(lots.places)) for state in lots.states]
        for lots in windows
        if lots.bids
    }
    parts: list[Purchase] = []
    for number, lots in enumerate(cuts):
        turns = len(cuts) - number + (0 if budget is None else len(cuts))
        now, done = time.monotonic(), 0.1 + 0.6 * number / len(cuts)
        search = _Search({lots: cuts[lots]}, gap, now + (deadline - now) / turns, deadline)
        parts.append(search.run(None, partial(progress, "clearing", done)))
    rounds, cost = sum(part.rounds for part in parts), sum(total_cost(part.plans) for part in parts)
    is_held = budget is not None and cost > Decimal(str(budget))
    if is_held:
        search = _Search(cuts, gap, deadline, deadline)
        parts = [search.run(budget, partial(progress, "clearing within the budget", 0.7))]
        rounds += parts[0].rounds
    plans = {plan.lots: plan for part in parts for plan in part.plans}
    return Purchase(
        plans=[plans.get(lots) or WindowPlan.empty(lots) for lots in windows],
        gap=max((part.gap for part in parts), default=0.0),
        rounds=rounds,
        converged=all(part.converged for part in parts),
        is_held_by_budget=is_held,
    )


@dataclass(frozen=True)
class _Search:
    cuts: Mapping[WindowLots, Sequence[Cuts]]
    gap: float
    own_deadline: float
    """The search ends here if it has an answer, to leave time for other windows."""
    deadline: float

    def run(self, budget: float | None, on_round: Callable[[], None]) -> Purchase:
        """Return the plans that the AC flows bear out, or else the best that do no harm."""
        best: list[WindowPlan] | None = None
        reserve = 0.0
        for rounds in range(1, _MOST_ROUNDS + 1):
            on_round()
            spendable = None if budget is None else max(budget - reserve, 0.0)
            try:
                plans, gap = self._solve(spendable)
            except OutOfTimeError:
                if best is None:
                    raise
                break
            agrees, is_harmless = self._learn(plans)
            overspent = 0.0 if budget is None else float(total_cost(plans) - Decimal(str(budget)))
            if overspent > 0:  # The MW and the amounts were rounded upwards.
                reserve = 2 * (reserve + overspent)
            elif is_harmless and agrees:
                is_exact = not any(cuts.is_cautious for cuts in chain(*self.cuts.values()))
                if is_exact or best is None or rank(plans) <= rank(best):
                    converged = is_exact and gap <= self.gap + 1e-9
                    return Purchase(plans, gap if is_exact else 1.0, rounds, converged)
                break
            elif is_harmless and (best is None or rank(plans) < rank(best)):
                best = plans
            now = time.monotonic()
            if best and now > self.own_deadline and all(plan.is_met for plan in best):
                break
            if now > self.deadline:
                if best is None:
                    raise OutOfTimeError("the time limit passed before a safe answer was found")
                break
        return Purchase(best or [WindowPlan.empty(lots) for lots in self.cuts], 1.0, rounds, False)

    def _solve(self, budget: float | None) -> tuple[list[WindowPlan], float]:
        model, now = TenderModel(self.cuts, budget), time.monotonic()
        try:
            solution = solve(model, self.gap, now + _SEARCH_SHARE * (self.own_deadline - now))
        except OutOfTimeError:
            solution = solve(model, self.gap, self.deadline)
        values = share_ties(model, solution.values)
        return [WindowPlan.of(window, values) for window in model.windows], solution.gap

    def _learn(self, plans: Sequence[WindowPlan]) -> tuple[bool, bool]:
        """Add the plans' cuts. Say whether their flows were foretold, and whether they are safe."""
        agrees = is_harmless = True
        for plan in plans:
            states = zip(self.cuts[plan.lots], plan.dispatch_mw, plan.flows, strict=True)
            for cuts, dispatch_mw, flow in states:
                agrees &= cuts.learn(dispatch_mw, flow)
                is_harmless &= not cuts.is_harmed(flow)
        return agrees, is_harmless
