"""How much better than a plan the best one may be, where the solver's own gap does not tell."""

import numpy as np

from flexclear.flex.engine.optimiser.book import DUST_MW, Book
from flexclear.flex.engine.optimiser.model import TIE_BREAKERS, Plan, Region
from flexclear.flex.engine.optimiser.network import TOLERANCE

_NEAR_TIE = 0.02  # of an offer's price and worth, by which tangents a step apart may differ
_NO_MONEY = 1e-6


def relative_gap(plan: Plan, bound: Plan) -> float:
    """Against a relaxation: in violation if the relaxation leaves less, and otherwise in cost."""
    if plan.violation - bound.violation > TOLERANCE:
        return 1.0
    return _share(plan.cost_per_hour - bound.cost_per_hour, plan)


def first_order_gap(book: Book, plan: Plan, region: Region) -> float:
    """What a plan that a trust region held back could still gain, at its own shadow prices.

    Where a violation remains, those prices are not money, and so give no gap.
    """
    if plan.violation > TOLERANCE:
        return 0.0
    charges = plan.cuts.charges(book, plan.shadow_price)
    by_slot, with_traces = charges.by_slot, charges.by_slot + charges.traces_by_slot
    owes = book.payback_factor > 0
    is_open, is_used = plan.payback_mw < book.slot_cap_mw - DUST_MW, plan.payback_mw > DUST_MW
    cheapest, dearest = np.where(owes, np.inf, 0.0), np.where(owes, -np.inf, 0.0)
    np.minimum.at(cheapest, book.slot_offer[is_open], by_slot[is_open])
    np.maximum.at(dearest, book.slot_offer[is_used], with_traces[is_used])
    net_price, (least, most) = book.price_per_mwh + charges.by_offer, region.activation_mw
    near_tie = TIE_BREAKERS + _NEAR_TIE * (np.abs(book.price_per_mwh) + np.abs(charges.by_offer))
    gains_and_mw = (
        (-net_price - book.payback_factor * cheapest - near_tie, most - plan.activation_mw),
        (
            net_price + charges.traces_by_offer + book.payback_factor * dearest - near_tie,
            plan.activation_mw - least,
        ),
        (with_traces - cheapest[book.slot_offer] - near_tie[book.slot_offer], plan.payback_mw),
    )
    gain = sum(np.maximum(per_mw, 0.0) @ mw for per_mw, mw in gains_and_mw)
    return _share(float(gain), plan)


def _share(gain: float, plan: Plan) -> float:
    return min(gain / max(abs(plan.cost_per_hour), _NO_MONEY), 1.0) if gain > _NO_MONEY else 0.0
