"""Where firm bids stand in for the options that a call has asked for.

They do so where options cannot mend the schedule or a fault. Where options are too few for the
scenarios, or too dear, and a bid is offered only as firm, the day is cleared again and the better
purchase is kept.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache

from flexclear.contracts.flex.clearing import PeriodCover, Purchase
from flexclear.core.grid.limits import points_of
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.purchase import Bought, Buyer

_FAR_DEARER = 100
"""The DSO has asked for options, so they may be expected to cost so many times the firm bids."""
_MOST_EFFECTIVE = 10
"""A firm bid is taken to give at most so many times the relief of the same MW of options."""
_SEEN_POINTS = 0.001


def with_stand_ins(buyer: Buyer, optional: Bought) -> Bought:
    """Return the purchase in which firm bids stand in where they should. It may be `optional`."""
    case, outcome = buyer.case, optional.outcome

    @cache
    def standing_in(periods: frozenset[int]) -> Bought:
        return _schedule_first(buyer, periods) if periods else optional

    rivals = _least_firm_prices(case)
    unmended = _unmended(case, outcome) & {*rivals, *(block.period for block in case.blocks)}
    scarce, dear = _scarce(case, outcome) & {*rivals}, _dear(case, outcome, rivals)
    firm = standing_in(frozenset(unmended | scarce | dear)).outcome
    better = _safer(scarce, outcome, firm) | _cheaper(case, dear, outcome, firm)
    return standing_in(frozenset(unmended | better))


def _schedule_first(buyer: Buyer, periods: Collection[int]) -> Bought:
    """Scenarios must not take the budget or the grid's room from a congestion that is certain."""
    case, bought = buyer.case, buyer.buy(periods)
    cover = bought.outcome.cover
    if cover and cover.firm_tests and (left := _points_left(case, bought.outcome)):
        plain = buyer.buy(periods, for_scenarios=False)
        if _points_left(case, plain.outcome) < left - _SEEN_POINTS:
            return plain
    return bought


def _unmended(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods whose schedule or faults options were to make safe, and cannot."""
    duties = case.duties()
    return {
        plan.period
        for plan in outcome.standby
        if not plan.safe and not duties.answers_for(plan.period, plan.contingency)
    }


def _scarce(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods whose options, if there are any, go less than half way to the share."""
    return {
        period
        for period, cover in _covers(outcome).items()
        if cover.safe_share < round(case.safe_share, 9)
        and cover.safe_share < (1 - cover.probability + case.safe_share) / 2
    }


def _dear(case: FlexCase, outcome: Purchase, firm_prices: Mapping[int, float]) -> set[int]:
    """Return the periods in which the cheapest firm bid might undercut the options."""
    to_beat, mwh = _cost_to_beat(case, outcome), defaultdict[int, float](float)
    for held in outcome.reservations:
        mwh[held.period] += held.mw * case.horizon.period_hours
    return {
        period
        for period, price in firm_prices.items()
        if to_beat[period] > max(price * mwh[period] / _MOST_EFFECTIVE, 0)
    }


def _safer(periods: Collection[int], optional: Purchase, firm: Purchase) -> set[int]:
    before, after = _covers(optional), _covers(firm)
    return {period for period in periods if after[period].safe_share > before[period].safe_share}


def _cheaper(
    case: FlexCase, periods: Collection[int], optional: Purchase, firm: Purchase
) -> set[int]:
    """Return those of the periods that firm awards make as safe for less."""
    before, after = _cost_by_period(case, optional), _cost_by_period(case, firm)
    unsafe = {left.period for left in firm.remaining if left.kind != "unsupplied"}
    with_firm = _covers(firm)
    for period, cover in _covers(optional).items():
        if with_firm[period].safe_share < min(cover.safe_share, round(case.safe_share, 9)):
            unsafe.add(period)
    return {period for period in periods if after[period] < before[period]} - unsafe


def _cost_to_beat(case: FlexCase, outcome: Purchase) -> dict[int, float]:
    """Return what firm bids must cost less than in each period, to take the place of its options.

    That is a part of their expected cost. For options that serve only faults, it is at least their
    fees, since firm bids are then cheaper whatever happens.
    """
    covers, hours = _covers(outcome), case.horizon.period_hours
    fees, if_used = defaultdict[int, float](float), defaultdict[int, float](float)
    for held in outcome.reservations:
        fees[held.period] += float(held.fee)
        if_used[held.period] += held.mw * hours * held.activation_price_per_mwh
    to_beat = defaultdict[int, float](float)
    for period, fee in fees.items():
        if cover := covers.get(period):
            probability = max(cover.probability, case.fault_probability)
            to_beat[period] = (fee + probability * if_used[period]) / _FAR_DEARER
        else:
            expected = fee + case.fault_probability * if_used[period]
            to_beat[period] = max(fee, expected / _FAR_DEARER)
    return to_beat


def _cost_by_period(case: FlexCase, outcome: Purchase) -> dict[int, float]:
    """A profile counts in full in each period in which it moves."""
    cost = _cost_to_beat(case, outcome)
    for award in outcome.activations:
        cost[award.period] += float(award.amount)
    for order in outcome.profiles:
        for period in {move.period for move in order.moves}:
            cost[period] += float(order.amount)
    return cost


def _covers(outcome: Purchase) -> dict[int, PeriodCover]:
    return {cover.period: cover for cover in outcome.cover.options} if outcome.cover else {}


def _points_left(case: FlexCase, outcome: Purchase) -> float:
    duties = case.duties(outcome.stand_in_periods)
    return points_of(
        left for left in outcome.remaining if duties.answers_for(left.period, left.contingency)
    )


def _least_firm_prices(case: FlexCase) -> dict[int, float]:
    """Return the least price in each period with a bid that is no option. A profile counts as 0."""
    alternatives = (alternative for profile in case.profiles for alternative in profile.options)
    prices = {move.period: 0.0 for alternative in alternatives for move in alternative.moves}
    for block in case.blocks:
        if block.reservation_fee is None:
            prices[block.period] = min(prices.get(block.period, math.inf), block.price_per_mwh)
    return prices
