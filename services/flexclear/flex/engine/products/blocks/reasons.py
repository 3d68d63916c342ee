"""Why a block was not bought."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Block, Reason, Rejection
from flexclear.core.arrays import Floats
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.pricing.appraisal import HALF_A_CENT, NEARLY_REACHED, Appraisal
from flexclear.flex.engine.products.blocks.offers import BlockOffers, effects_of
from flexclear.flex.engine.products.resources.allowance import Allowance

_SLIVER_MW = 2e-7
"""The least of a divisible block that the solver can tell from nothing."""


def rejections(
    case: FlexCase,
    all_offers: Sequence[BlockOffers],
    bought_mw: Mapping[str, float],
    allowance: Allowance,
    purchase: Appraisal,
) -> list[Rejection]:
    """Give a reason for each block of the case that was not bought."""
    offer_of = {
        block.id: offer
        for offers in all_offers
        for offer, pool in enumerate(offers.pools, start=purchase.book.columns_of[offers].start)
        for block in pool
    }
    by_period: dict[int, list[Block]] = defaultdict(list)
    for block in case.blocks:
        by_period[block.period].append(block)
    reasons: dict[str, Reason] = {}
    states = purchase.network.states_by_period()
    for period, blocks in by_period.items():
        after = purchase.after[purchase.network.scheduled[period]]
        if period not in purchase.network.firm_periods:
            reasons |= {block.id: "not_called_for" for block in blocks}
        elif after is None:
            reasons |= {block.id: "power_flow_diverged" for block in blocks}
        else:
            mw = np.array([bought_mw.get(block.id, 0.0) for block in blocks])
            flows = [flow for state in states[period] if (flow := purchase.after[state])]
            reasons |= _in_period(blocks, mw, offer_of, flows, purchase, case, allowance)
    left_out = [block for block in case.blocks if block.id not in bought_mw]
    return [Rejection(block=block.id, reason=reasons[block.id]) for block in left_out]


def _in_period(
    blocks: list[Block],
    bought_mw: Floats,
    offer_of: Mapping[str, int],
    flows: list[Flow],
    purchase: Appraisal,
    case: FlexCase,
    allowance: Allowance,
) -> Iterator[tuple[str, Reason]]:
    """Give each block of one period that was not bought the first reason that holds.

    A block *helps* if it relieves a congestion, and is *competitive* if its relief costs no more
    than some that was bought. It is *wanted* if it is worth more than its price, or would lessen a
    violation that remains. A block that is wanted or competitive must have met an obstacle, or
    have lost to an equally good mix. If the shadow prices rule that out too, it was too dear.
    A block has no offer if the limits of its resource kept it out of the last search.
    """
    network, book, least_effect = purchase.network, purchase.book, case.options.least_effect

    def on_congestion(after: Flow) -> Floats:
        """Where the schedule's flow diverged, the limits that were reached stand for its own."""
        before, reached = (
            network.before[after.state],
            np.flatnonzero(after.excess > -NEARLY_REACHED),
        )
        return effects_of(blocks, network, before.relief() if before else after.relief(reached))

    relief = np.concatenate([*map(on_congestion, flows)])
    helps = relief >= least_effect
    prices = np.array([block.price_per_mwh for block in blocks])
    price_of_relief = prices / np.where(helps, relief, 1.0)
    dearest = np.where(helps & (bought_mw > 0), price_of_relief, -np.inf).max(axis=1, keepdims=True)
    is_competitive = (helps & (price_of_relief <= dearest + HALF_A_CENT)).any(axis=0)
    minimums = np.array([block.min_quantity_mw for block in blocks])
    is_oversized = (helps & (relief * minimums > (relief @ bought_mw)[:, None] + 1e-9)).any(axis=0)
    scarce = (flow.relief(purchase.valuation.scarce_limits(flow.state)) for flow in flows)
    on_scarce = np.concatenate([effects_of(blocks, network, by_node) for by_node in scarce])
    is_needed = np.max(on_scarce, axis=0, initial=0.0) >= least_effect
    strains_scarce, helps_any = on_scarce.sum(axis=0) < 0, np.asarray(helps.any(axis=0))
    # A congestion that a tap's step has removed has no cut, on which a block could have credit.
    has_stepped = any(
        flow.path != getattr(network.before[flow.state], "path", None) for flow in flows
    )
    # Nor may one that a move has removed in passing, when it made up for another or filled a run.
    has_lost_a_cut = bool(case.batteries or case.resources) and any(
        _lacks_a_cut(flow, purchase) for flow in flows
    )
    is_usable, has_credit = book.is_usable, purchase.plan.has_credit | has_stepped
    is_capped_out = book.joined(lambda offers, _: offers.most_mw == 0)

    def without_an_offer(place: int) -> Reason:
        if case.spending.is_above_cap(blocks[place].price_per_mwh):
            return "above_price_cap"
        if not helps_any[place]:
            return "no_effect"
        if not (is_needed[place] or is_competitive[place]):
            return "too_dear"
        return "run_limits" if allowance.bars(blocks[place]) else "displaced"

    def of_a_portfolio(place: int, offer: int) -> Reason:
        """Its relief is its members' mean, and the shadow prices know only the next of them."""
        block = blocks[place]
        if not helps_any[place]:
            return "no_effect"
        if purchase.capacity_left_mw[offer] < max(block.min_quantity_mw, _SLIVER_MW):
            return "displaced" if is_usable[offer] else "no_effect"
        if is_needed[place] and purchase.is_over_budget(offer):
            return "over_budget"
        if not (is_needed[place] or is_competitive[place]):
            return "too_dear"
        if allowance.bars(block):
            return "run_limits"
        if obstacle := _obstacle(block, offer, purchase):
            return obstacle
        if is_oversized[place]:
            return "minimum_too_large"
        return "no_effect" if is_needed[place] else "too_dear"

    for place in np.flatnonzero(bought_mw == 0).tolist():
        block = blocks[place]
        if (offer := offer_of.get(block.id)) is None:
            yield block.id, without_an_offer(place)
            continue
        margin = purchase.margin_per_mwh[offer]
        is_wanted = (is_needed[place] and has_credit[offer]) or margin > HALF_A_CENT
        may_count = has_credit[offer] or has_lost_a_cut
        if book.is_above_cap[offer]:
            yield block.id, "above_price_cap"
        elif book.is_above_worth[offer] and helps_any[place]:
            yield block.id, "above_relief_worth"
        elif is_capped_out[offer] and helps_any[place]:
            yield block.id, "no_payback_room"  # Its minimum would break its cap in the next day.
        elif block.portfolio:
            yield block.id, of_a_portfolio(place, offer)
        elif not is_usable[offer] or not (is_wanted or (helps_any[place] and may_count)):
            yield block.id, "no_effect"
        elif is_needed[place] and purchase.is_over_budget(offer):
            yield block.id, "over_budget"
        elif not (is_wanted or is_competitive[place] or strains_scarce[place]):
            yield block.id, "too_dear"
        elif allowance.bars(block):
            yield block.id, "run_limits"
        elif obstacle := _obstacle(block, offer, purchase):
            yield block.id, obstacle
        elif is_oversized[place]:
            yield block.id, "minimum_too_large"
        elif is_wanted or margin > -HALF_A_CENT or purchase.book.needs_whole_numbers:
            yield block.id, "displaced"
        else:
            yield block.id, "too_dear"


def _lacks_a_cut(after: Flow, purchase: Appraisal) -> bool:
    """Say whether a limit that the schedule broke has been mended without getting a cut."""
    before, solved = purchase.network.before[after.state], purchase.plan.states.get(after.state)
    mended = np.setdiff1d(before.broken, after.broken) if before else np.zeros(0, np.intp)
    return not np.isin(mended, solved.cuts.limit if solved else []).all()


def _obstacle(block: Block, offer: int, purchase: Appraisal) -> Reason | None:
    """Name what the grid has no room for, if it cannot take even the least of the block."""
    least_mw = max(block.min_quantity_mw, _SLIVER_MW) * (1 - 1e-6)
    if purchase.room_to_pay_back_mw[offer] < purchase.book.payback_factor[offer] * least_mw:
        return "no_payback_room"
    return "causes_violation" if purchase.room_to_activate_mw[offer] < least_mw else None
