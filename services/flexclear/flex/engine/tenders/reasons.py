"""Why a bid that was admitted has lost. The reason is the likeliest one, and is no proof."""

from collections.abc import Iterator

import numpy as np

from flexclear.contracts.flex.tender_clearing import TenderReason
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.tenders.plans import WindowPlan
from flexclear.flex.engine.tenders.search import Purchase

_NO_MW = 1e-7


def reasons_for_losing(plan: WindowPlan, purchase: Purchase) -> Iterator[tuple[str, TenderReason]]:
    """Yield each bid of the window that has lost in the search, with its reason."""
    lots, need, won = plan.lots, plan.lots.need, {award.bid: award.mw for award in plan.awards}
    award_mw = np.array([sum(won.get(bid.id, 0.0) for bid in bids) for bids in lots.bids])
    spare_mw = lots.capacity_mw - np.bincount(lots.place, award_mw, len(lots.places))
    full_load_hours = need.mw @ need.hours / need.mw[0]
    cost_per_mw = lots.availability_price * need.paid_hours + lots.use_price * full_load_hours
    dearest = cost_per_mw[award_mw > 0].max(initial=0.0)
    is_met, strains = plan.is_met, _strains_a_limit(plan)
    for lot, bids in enumerate(lots.bids):
        place, reason = lots.place[lot], _fallback(is_met, purchase, lots.least_mw[lot] > 0)
        if is_met and cost_per_mw[lot] >= dearest:
            reason = "too_dear"
        elif spare_mw[place] < max(lots.least_mw[lot], _NO_MW):
            reason = "portfolio_full"
        elif strains[place] and reason != "over_budget":
            reason = "causes_violation"
        yield from ((bid.id, reason) for bid in bids if bid.id not in won)


def _fallback(is_met: bool, purchase: Purchase, has_minimum: bool) -> TenderReason:
    if not is_met and purchase.is_held_by_budget:
        return "over_budget"
    if not is_met and not purchase.converged:
        return "search_cut_short"
    return "minimum_too_large" if has_minimum else "displaced"


def _strains_a_limit(plan: WindowPlan) -> list[bool]:
    """Say by place whether a further MW would add to a limit that has no headroom left."""
    strains = np.zeros(len(plan.lots.places), bool)
    for state, flow in zip(plan.lots.states, plan.flows, strict=True):
        if flow and len(limits := np.flatnonzero(flow.excess > -TOLERANCE)):
            strains |= (state.tangents(flow, limits) > TOLERANCE).any(axis=0)
    return list(strains.tolist())
