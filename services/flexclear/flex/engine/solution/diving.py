"""Choosing among thousands of blocks with minimums, by rounding the relaxation step by step.

A MILP of that size finds no answer in minutes. But the relaxation leaves few blocks *fractional*,
between nothing and their minimum. Each pass rounds these up or bars them, and solves again.
A block that is rounded up is *drawn* to its minimum by a large bonus. A bound would make the whole
model infeasible if one block's payback found no room.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import Plan, Region
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.solution.successive_lp import SuccessiveLinearProgramming

_MANY_WHOLE_BLOCKS = 200
"""From so many in the relaxation's purchase, a MILP is not tried."""
_ROUND_UP_FROM = (0.6, 0.4, 0.0, 0.0, 0.0, 0.0)
"""Pass by pass, the share of its minimum from which a block is rounded up."""
_PULL = 10.0
"""The bonus is so many times the dearest price."""


def is_worth_diving(search: SuccessiveLinearProgramming, relaxed: Plan) -> bool:
    book = search.book
    bought = (book.min_quantity_mw > 0) & (relaxed.activation_mw > DUST_MW)
    is_all_blocks = bool(search.column_generation and book.may_be_left_out.all())
    return is_all_blocks and int(np.count_nonzero(bought)) >= _MANY_WHOLE_BLOCKS


def dive(search: SuccessiveLinearProgramming, relaxed: Plan, deadline: float) -> Plan:
    """Return a plan with next to no fractional blocks."""
    book, generation, plan = search.book, search.column_generation, relaxed
    assert generation is not None
    least, has_listed_more = book.min_quantity_mw, False
    barred, drawn, is_needed = np.zeros((3, book.offer_count), bool)
    for number, share in enumerate(_ROUND_UP_FROM):
        mw = plan.activation_mw
        is_fractional = (mw > DUST_MW) & (mw < least - DUST_MW)
        missed = barred & ~is_needed & _would_relieve(plan, relaxed)
        if not (is_fractional.any() or missed.any()):
            break
        # At first, the offers that were just listed get their chance to take a barred one's place.
        missed &= number > 1 or not has_listed_more
        is_needed |= missed
        has_failed = drawn & is_fractional
        drawn = is_fractional & ~has_failed & (is_needed | (mw >= share * least))
        barred = (barred & ~missed) | (is_fractional & ~drawn)
        region = _region(search, accepted=mw >= least - DUST_MW, drawn=drawn, barred=barred)
        try:
            found = search.solve_round(generation.confine(region, plan), deadline, is_draft=True)
        except OutOfTimeError:
            break
        if found is None:
            break
        has_listed_more = generation.extend(
            found, region, len(_ROUND_UP_FROM) + number, search.guard
        )
        search.move_to(plan := found)
    return plan


def _would_relieve(plan: Plan, relaxed: Plan) -> Flags:
    """Say which offers would lessen a violation that the rounding has caused."""
    if plan.violation <= relaxed.violation + TOLERANCE:
        return np.zeros(plan.book.offer_count, bool)
    prices = {state: solved.relief_price for state, solved in plan.states.items()}
    return np.asarray(plan.book.of_offers(plan.charges_at(prices).credited) < 0)


def _region(
    search: SuccessiveLinearProgramming, accepted: Flags, drawn: Flags, barred: Flags
) -> Region:
    book, whole = search.book, search.whole_book
    most_mw = np.where(drawn, book.min_quantity_mw, book.quantity_mw) * ~barred
    tie_breakers = whole.tie_breakers.copy()
    book.of_offers(tie_breakers)[drawn] -= _PULL * np.abs(book.price_per_mwh).max()
    narrowed = whole.with_offers_between(accepted * book.min_quantity_mw, most_mw)
    return replace(narrowed, tie_breakers=tie_breakers)
