"""How much better than a plan the best one may be, where the solver's own gap does not tell."""

import numpy as np

from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import TIE_BREAKER_CEILING, Plan, Region
from flexclear.flex.engine.network.limits import TOLERANCE

_NEAR_TIE = 0.02
"""The share of an offer's price and worth by which tangents that lie a step apart may differ."""
_NO_MONEY = 1e-6


def gap_to_relaxation(plan: Plan, relaxed: Plan) -> float:
    """Return the share of its cost that the relaxation saves, or 1 if it leaves less violation."""
    if plan.violation - relaxed.violation > TOLERANCE:
        return 1.0
    return _share_of_cost(plan.cost_per_hour - relaxed.cost_per_hour, plan)


def first_order_gap(plan: Plan, region: Region) -> float:
    """Return the share of its cost that a plan could still save, at its own shadow prices.

    This is for a plan that the trust region has held back. Where a violation remains, the shadow
    prices measure that violation and not a saving, so no gap can be found and none is stated.
    """
    if plan.violation > TOLERANCE:
        return 0.0
    book, charges, debtor = plan.book, plan.charges, plan.book.slots.offer
    # More payback would go to an offer's cheapest slot with room. Less would leave its dearest.
    slot_charge = book.of_slots(charges.credited)
    with_traces = slot_charge + book.of_slots(charges.traces)
    has_room = plan.payback_mw < book.of_slots(book.most_mw) - DUST_MW
    is_used, owes = plan.payback_mw > DUST_MW, book.payback_factor > 0
    cheapest, dearest = np.where(owes, np.inf, 0.0), np.where(owes, -np.inf, 0.0)
    np.minimum.at(cheapest, debtor[has_room], slot_charge[has_room])
    np.maximum.at(dearest, debtor[is_used], with_traces[is_used])

    charge = book.of_offers(charges.credited)
    net_price = plan.offer_price + charge
    near_tie = TIE_BREAKER_CEILING + _NEAR_TIE * (np.abs(book.price_per_mwh) + np.abs(charge))
    by_buying = -net_price - book.payback_factor * cheapest - near_tie
    by_dropping = net_price + book.of_offers(charges.traces) + book.payback_factor * dearest
    by_moving_payback = with_traces - cheapest[debtor] - near_tie[debtor]
    saving = (
        by_buying.clip(0) @ book.of_offers(region.most_mw - plan.mw)
        + (by_dropping - near_tie).clip(0) @ book.of_offers(plan.mw - region.least_mw)
        + by_moving_payback.clip(0) @ plan.payback_mw
    )
    return _share_of_cost(float(saving), plan)


def _share_of_cost(saving: float, plan: Plan) -> float:
    cost = max(abs(plan.cost_per_hour), _NO_MONEY)
    return min(saving / cost, 1.0) if saving > _NO_MONEY else 0.0
