"""The periods in which firm bids stand in for the options that a call has asked for."""

from collections import defaultdict
from collections.abc import Collection

from flexclear.contracts.flex.clearing import Purchase
from flexclear.flex.engine.case import FlexCase


def left_by_options(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods that options were to make safe and cannot, if firm bids might."""
    duties = case.duties()
    unsafe = {
        plan.period
        for plan in outcome.standby
        if not plan.safe and not duties.answers_for(plan.period, plan.contingency)
    }
    return unsafe & _periods_with_bids(case)


def dear_standby(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods whose options serve only faults, and whose fees may exceed firm bids."""
    fees, mwh = _fees(outcome), defaultdict[int, float](float)
    for held in outcome.reservations:
        mwh[held.period] += held.mw * case.horizon.period_hours
    cheapest = dict.fromkeys(fees, 0.0 if case.profiles else float("inf"))
    for block in (block for block in case.blocks if block.period in cheapest):
        cheapest[block.period] = min(cheapest[block.period], block.price_per_mwh)
    # A firm bid may be far more effective than the options were, so the bound is generous.
    dear = {
        period for period, fee in fees.items() if fee > max(cheapest[period] * mwh[period] / 10, 0)
    }
    return dear - case.duties().options


def cheaper_when_firm(periods: Collection[int], optional: Purchase, firm: Purchase) -> set[int]:
    """Return those of the periods that firm awards make safe for less than the options' fees."""
    more = _cost_by_period(firm)
    for period, amount in _cost_by_period(optional).items():
        more[period] -= amount
    unsafe = {left.period for left in firm.remaining if left.kind != "unsupplied"}
    return {period for period in periods if more[period] < 0} - unsafe


def _fees(outcome: Purchase) -> dict[int, float]:
    fees = defaultdict[int, float](float)
    for held in outcome.reservations:
        fees[held.period] += float(held.fee)
    return fees


def _cost_by_period(outcome: Purchase) -> dict[int, float]:
    """A profile counts in full in each period in which it moves."""
    cost = _fees(outcome)
    for award in outcome.activations:
        cost[award.period] += float(award.amount)
    for order in outcome.profiles:
        for period in {move.period for move in order.moves}:
            cost[period] += float(order.amount)
    return cost


def _periods_with_bids(case: FlexCase) -> set[int]:
    alternatives = (alternative for profile in case.profiles for alternative in profile.options)
    moves = (move for alternative in alternatives for move in alternative.moves)
    return {*(block.period for block in case.blocks), *(move.period for move in moves)}
