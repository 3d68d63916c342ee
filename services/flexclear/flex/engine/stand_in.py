"""Where firm bids stand in for the options that a call has asked for.

They always do so for a schedule or a fault that options cannot mend. Beyond that, a period is a
*candidate* if its options miss their share of the scenarios, or are very dear. The day is then
cleared again with firm bids there. That *trial* is kept only if it makes each candidate safe and
leaves no other period worse.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

from flexclear.contracts.flex.clearing import Purchase
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, points_of
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.purchase import Bought, Buyer

_FAR_DEARER = 100
"""The DSO has asked for options, so they may be expected to cost so many times the firm bids."""
_MOST_EFFECTIVE = 10
"""A trial for dear options is skipped unless a bid with so many times their effect could win it."""
_MOST_TRIALS = 5
"""Each trial clears the whole day again."""


def with_stand_ins(buyer: Buyer, as_asked: Bought) -> Bought:
    """Return the purchase in which firm bids stand in where they should, which may be nowhere."""
    case, fallback = buyer.case, _mending_what_options_cannot(buyer, as_asked)
    before = fallback.outcome
    unmended, prices = set(before.stand_in_periods), _least_firm_prices(case)
    short = _short_of_their_share(case, before) & {*prices, *unmended, *_paid_back_in(before)}
    dear = _dear(case, before, prices) - short
    candidates, protected, tried = short | dear, set[int](), short | dear
    for _ in range(_MOST_TRIALS):
        if not candidates:
            break
        trial = buyer.buy(unmended | candidates, covered=candidates | protected)
        after = trial.outcome
        no_cheaper = dear - _cheaper(case, before, after, candidates)
        harmed = _with_a_lower_share(case, before, after)
        growth = _unmended_points(after) - _unmended_points(before)
        if failed := candidates & (_unsafe(case, after) | no_cheaper):
            candidates -= failed
        elif harmed - protected:
            protected |= harmed  # The next trial keeps payback from their scenarios.
        elif starved := ((harmed | _unmended(case, after)) & {*prices}) - tried - unmended:
            # Their options have lost the budget, which may still reach for their firm bids.
            candidates, tried = candidates | starved, tried | starved
        elif harmed or growth > LOADING_TOLERANCE_PERCENT:
            # The candidates have taken the budget or the room for payback, so the dearest goes.
            paid = _firm_cost_by_period(after, candidates)
            candidates.remove(max(sorted(candidates), key=paid.__getitem__))
        else:
            return trial
    return fallback


def _mending_what_options_cannot(buyer: Buyer, bought: Bought) -> Bought:
    """Make periods firm until options mend the rest, or no award can change that.

    One period's firm awards can leave another unmended, by their payback or by using the budget.
    """
    case = buyer.case
    with_bids = {*_least_firm_prices(case), *(bid.period for bid in case.blocks)}
    for _ in range(_MOST_TRIALS):
        outcome, firm = bought.outcome, set(bought.outcome.stand_in_periods)
        within_reach = with_bids | _paid_back_in(outcome)
        if not (further := (_unmended(case, outcome) & within_reach) - firm):
            break
        bought = buyer.buy(firm | further)
    return bought


def _paid_back_in(outcome: Purchase) -> set[int]:
    paid_back = {payback.period for payback in outcome.paybacks}
    return paid_back | {move.period for move in outcome.battery_moves}


def _unmended(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods whose schedule or faults options were to make safe, and cannot."""
    duties = case.duties()
    return {
        plan.period
        for plan in outcome.standby
        if not plan.safe and not duties.answers_for(plan.period, plan.contingency)
    }


def _unmended_points(outcome: Purchase) -> float:
    """Add up the violations that remain, apart from those that options stand by for."""
    mended = {(plan.period, plan.contingency) for plan in outcome.standby if plan.safe}
    return points_of(
        left for left in outcome.remaining if (left.period, left.contingency) not in mended
    )


def _shares(case: FlexCase, outcome: Purchase) -> dict[int, float]:
    """Return the safe share of each option period. More than was asked for does not count."""
    covers = outcome.cover.options if outcome.cover else ()
    return {cover.period: min(cover.safe_share, round(case.safe_share, 9)) for cover in covers}


def _short_of_their_share(case: FlexCase, outcome: Purchase) -> set[int]:
    wanted = round(case.safe_share, 9)
    return {period for period, share in _shares(case, outcome).items() if share < wanted}


def _with_a_lower_share(case: FlexCase, before: Purchase, after: Purchase) -> set[int]:
    then = _shares(case, before)
    return {period for period, share in _shares(case, after).items() if share < then[period]}


def _unsafe(case: FlexCase, outcome: Purchase) -> set[int]:
    """Return the periods that miss their share, or in which the awards leave a limit broken."""
    broken = {left.period for left in outcome.remaining if left.kind != "unsupplied"}
    return broken | _short_of_their_share(case, outcome)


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


def _cheaper(case: FlexCase, before: Purchase, after: Purchase, periods: set[int]) -> set[int]:
    """Return the periods whose further firm awards cost less than the options that they save."""
    paid_before, paid_after = (_firm_cost_by_period(each, periods) for each in (before, after))
    options_before, options_after = (_cost_to_beat(case, each) for each in (before, after))
    return {
        period
        for period in periods
        if paid_after[period] - paid_before[period] < options_before[period] - options_after[period]
    }


def _cost_to_beat(case: FlexCase, outcome: Purchase) -> dict[int, float]:
    """Return what firm bids must cost less than in each period, to take the place of its options.

    That is a part of their expected cost. For options that serve only faults, it is at least their
    fees, since firm bids are then cheaper whatever happens.
    """
    covers = outcome.cover.options if outcome.cover else ()
    congestion = {cover.period: cover.probability for cover in covers}
    fees, if_used = defaultdict[int, float](float), defaultdict[int, float](float)
    for held in outcome.reservations:
        fees[held.period] += float(held.fee)
        if_used[held.period] += held.mw * case.horizon.period_hours * held.activation_price_per_mwh
    to_beat = defaultdict[int, float](float)
    for period, fee in fees.items():
        probability = max(congestion.get(period, 0.0), case.fault_probability)
        part = (fee + probability * if_used[period]) / _FAR_DEARER
        to_beat[period] = part if period in congestion else max(fee, part)
    return to_beat


def _firm_cost_by_period(outcome: Purchase, periods: set[int]) -> dict[int, float]:
    """A profile's or battery's pay is split evenly among those of these periods that it serves."""
    cost = defaultdict[int, float](float)
    for award in outcome.activations:
        cost[award.period] += float(award.amount)
    moving = defaultdict(set)
    for move in outcome.battery_moves:
        moving[move.battery].add(move.period)
    paid = [(order.amount, {move.period for move in order.moves}) for order in outcome.profiles]
    paid += [(order.amount, moving[order.battery]) for order in outcome.batteries]
    for amount, its_periods in paid:
        for period in (served := periods & its_periods):
            cost[period] += float(amount) / len(served)
    return cost


def _least_firm_prices(case: FlexCase) -> dict[int, float]:
    """Return the least price in each period with a bid that is no option.

    A profile or a battery counts as 0.
    """
    alternatives = (alternative for profile in case.profiles for alternative in profile.options)
    prices = {move.period: 0.0 for alternative in alternatives for move in alternative.moves}
    for battery in case.batteries:
        prices |= dict.fromkeys(battery.periods(case.horizon.period_count), 0.0)
    for block in case.blocks:
        if block.reservation_fee is None:
            prices[block.period] = min(prices.get(block.period, math.inf), block.price_per_mwh)
    return prices
