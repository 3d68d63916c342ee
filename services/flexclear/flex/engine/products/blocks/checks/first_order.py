"""First-order optimality of the blocks, at the result's multipliers and on pandapower's gradients.

At an optimum only limits that are reached have a price, a block that is left out is not worth its
price, and a block that is bought is.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.products.blocks.checks.book import BlockBook
from flexclear.flex.engine.verifier.flows import MW
from flexclear.flex.engine.verifier.probes import VISIBLE

_SHARE_OF_TERMS, _PER_MWH = 0.1, 0.15
"""A block may miss its condition by so much, since the optimiser's tangents lie a step away."""
_SHARE_OF_COST, _CENT = 0.005, 0.011
"""All blocks together may gain so much beyond that, and beyond the gap."""


@dataclass(frozen=True)
class Margins:
    """Each array says by block what is sure at the certificate's prices."""

    of_more: Floats
    of_less: Floats
    """What is gained for each MWh by buying more of it, or less."""
    is_too_dear: Flags
    is_worth_it: Flags
    """Whether its activation, without its payback, is surely worth less or more than its price."""


def first_order_faults(book: BlockBook, margins: Margins) -> Iterator[str]:
    day, blocks, hours = book.day, book.blocks, book.day.case.horizon.period_hours
    least, most = book.column("min_quantity_mw"), book.most_mw
    can_grow = book.is_eligible & ((least == 0) | (book.bought_mw > 0))
    more = np.maximum(margins.of_more, 0) * (most - book.bought_mw).clip(0) * can_grow * hours
    less = np.maximum(margins.of_less, 0) * np.maximum(book.bought_mw - least, 0) * hours
    less[book.has_timing] = 0.0
    unused = hours * sum(
        price * max(-day.after[period].excess[limit] - VISIBLE, 0.0)
        for period, prices in day.prices.items()
        if period not in day.split_periods
        for limit, price in prices.items()
    )
    allowed = (day.gap + _SHARE_OF_COST) * day.turnover + _CENT
    if more.sum() + less.sum() + unused <= allowed:
        return
    if unused > max(more.sum(), less.sum()):
        yield f"the multipliers value headroom at {unused:.2f} that is left unused"
    elif more.sum() > less.sum():
        yield f"at the multipliers' prices, more of {blocks[more.argmax()].id} is worth buying"
    else:
        yield f"at the multipliers' prices, {blocks[less.argmax()].id} is not worth its price"


def margins_of(book: BlockBook) -> Margins:
    """A block's *charge* is what the headroom that it uses costs, so relief makes it negative.

    Buying more gains `-(price + charge + factor * charge of the payback)`, and buying less the
    opposite. The charges are known within bounds, and each gain takes those that are against it.
    """
    blocks, prices = book.blocks, book.column("price_per_mwh")
    factors, quantities = book.factor_today, book.column("quantity_mw")
    at_least, at_most = np.full(len(blocks), -np.inf), np.full(len(blocks), np.inf)
    for period, here in book.by_period.items():
        at_least[here], at_most[here] = _charges(book, period, here, 1, quantities[here])
    cheapest, dearest = _payback_charges(book)
    slack = _SHARE_OF_TERMS * np.abs(prices) + _PER_MWH
    return Margins(
        of_more=-(prices + slack + at_most + factors * cheapest),
        of_less=prices - slack + at_least + factors * dearest,
        is_too_dear=prices - slack + at_least > 0,
        is_worth_it=prices + slack + at_most < 0,
    )


def _charges(
    book: BlockBook, period: int, blocks: Integers, sign: int, mw: Floats
) -> tuple[Floats, Floats]:
    """Return the least and the most that headroom costs for each MW that these blocks move.

    The most leaves out relief that the optimiser may have given no credit for.
    """
    day = book.day
    effects = day.after[period].effects(book.positions[blocks], sign * book.mva_per_mw[blocks])
    per_mw, prices = effects.per_mw, day.limit_prices(period)
    has_credit = (effects.share >= day.clear_share) & (-per_mw * mw >= VISIBLE)
    slack = _SHARE_OF_TERMS * prices @ effects.gross
    return prices @ per_mw - slack, prices @ (per_mw * ((per_mw > 0) | has_credit)) + slack


def _payback_charges(book: BlockBook) -> tuple[Floats, Floats]:
    """Return each block's charge in its cheapest period with room, and in its dearest in use."""
    day, blocks, last_period = book.day, book.blocks, book.day.case.horizon.period_count
    owes, bid_period = book.factor_today > 0, book.column("period")
    first, last = np.nan_to_num(book.column("payback_from"), nan=1), book.column("payback_to")
    first = first if day.case.kind == "day_ahead" else np.maximum(first, bid_period)
    last, cap = np.nan_to_num(last, nan=last_period), book.column("payback_cap_mw")
    landed: dict[int, dict[int, float]] = defaultdict(dict)
    for number in np.flatnonzero(owes & (book.bought_mw > 0)).tolist():
        for period, mw in book.paybacks[blocks[number].id].items():
            landed[period][number] = mw
    cheapest, dearest = np.where(owes, np.inf, 0.0), np.where(owes, -np.inf, 0.0)
    for period in book.by_period:
        is_live = np.isfinite(day.after[period].state.vm_pu[book.positions])
        in_window = (first <= period) & (period <= last) & (bid_period != period)
        here, paid = (
            np.flatnonzero(owes & is_live & in_window & book.has_bus),
            np.zeros(len(blocks)),
        )
        paid[list(landed[period])] = list(landed[period].values())
        at_least, at_most = _charges(book, period, here, -1, np.zeros(len(here)))
        is_full = paid[here] >= cap[here] - MW
        cheapest[here] = np.minimum(cheapest[here], np.where(is_full, np.inf, at_most))
        dearest[here] = np.maximum(dearest[here], np.where(paid[here] > 0, at_least, -np.inf))
    return cheapest, dearest
