"""Whether the reason that a block is given for its rejection can be true.

Each reason has conditions that it cannot hold without. A bid near the edge of one passes.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block, Reason
from flexclear.core.arrays import Flags, Integers
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.flex.engine.products.blocks.checks.book import BlockBook
from flexclear.flex.engine.products.blocks.checks.first_order import Margins
from flexclear.flex.engine.verifier.bought_day import MOST_PERIODS_OF_A_LARGE_GRID
from flexclear.flex.engine.verifier.probes import REACHED, VISIBLE, Probe

_NO_EFFECT = 0.5
"""Below so many times the least effect, a block is sure to have none."""
_SLIVER_MW = 1e-5
_SPENT = 0.002
"""A budget may be called spent while this share of it is left."""
_OF_OPTIONS: set[Reason] = {
    "no_effect",
    "too_dear",
    "no_payback_room",
    "above_price_cap",
    "above_relief_worth",
    "over_budget",
    "run_limits",
}


@dataclass(frozen=True)
class _Facts:
    """These facts are sure of a rejected block in a firm period."""

    helps: bool = False
    """It relieves a congestion of the schedule."""
    is_needed: bool = False
    """It relieves a congestion that remains."""
    is_useless: bool = False
    """It relieves no limit that was broken or is reached."""
    is_harmless: bool = False
    """It strains no limit that is reached."""
    is_too_dear: bool = False
    is_worth_it: bool = False
    """Both are at the prices of the certificate."""


def reason_faults(book: BlockBook, margins: Margins | None) -> Iterator[str]:
    """`margins` are given only if the certificate's prices are money."""
    given = {rejection.block: rejection.reason for rejection in book.day.outcome.rejections}
    facts = dict(_facts(book, margins))
    for number, block in enumerate(book.blocks):
        reason = given.get(block.id)
        if reason and (why := _why_not(book, block, reason, facts.get(number, _Facts()))):
            yield f"{block.id} is rejected as {reason}, but {why}"


def _why_not(book: BlockBook, block: Block, reason: Reason, facts: _Facts) -> str | None:
    """Say why this reason cannot be true, or return None if it can."""
    day = book.day
    if reason == "no_payback_room" and not block.payback_factor:
        return "it needs no payback"
    if reason in ("cannot_cycle", "shared_resource"):
        return "that is a reason for batteries"
    if reason == "run_limits" and not book.limits.is_limited(block):
        return "no limit of a resource bears on it"
    spending = day.case.spending
    limits = {
        "above_price_cap": spending.price_cap_per_mwh,
        "above_relief_worth": spending.relief_worth_per_mwh,
        "over_budget": spending.budget,
    }
    if limits.get(reason, 0.0) is None:
        return "the call has no such limit"
    is_option = block.reservation_fee is not None and block.period in day.duties.standby
    if is_option and reason in _OF_OPTIONS - {"no_effect", "no_payback_room"} and not facts.helps:
        return None  # It may have lost as an option, in states of which these facts say nothing.
    if block.period not in day.firm:
        is_possible = reason == "not_called_for" or (is_option and reason in _OF_OPTIONS)
        return None if is_possible else "the call did not ask for firm bids in its period"
    if block.period not in day.after:
        return None if reason == "power_flow_diverged" else "its period has no power flow"
    is_divisible = not block.min_quantity_mw
    match reason:
        case "not_called_for":
            return "the call asked for firm bids in its period"
        case "power_flow_diverged":
            return "its period has a power flow"
        case "above_price_cap":
            return None if spending.is_above_cap(block.price_per_mwh) else "its price is not"
        case "above_relief_worth":
            return "it is worth its price" if facts.helps else None
        case "no_effect":
            return "it relieves a congestion" if facts.helps else None
        case _ if facts.is_useless:
            return "it has no effect on a congestion"
        case "over_budget" if _is_affordable(book, block):
            return "the budget has room for it"
        case "too_dear" if facts.is_needed:
            return "it relieves a congestion that remains"
        case "too_dear" if facts.is_worth_it:
            return "it is worth its price"
        case "minimum_too_large" if is_divisible:
            return "it has no minimum"
        case "causes_violation" if is_divisible and facts.is_harmless:
            return "it strains no limit that is reached"
        case "no_payback_room" if _needs_no_room(book, block):
            return "all its payback lands in the next day"
        case _ if block.portfolio:
            return None  # Its members' capacity may have decided.
        case "no_payback_room" if is_divisible and (period := _roomy_period(book, block)):
            return f"period {period} has room"
        case "run_limits" if not book.limits.is_barred(block):
            return "its resource has room for it"
        case "displaced" if book.limits.has_timing(block):
            return None  # It may have lost with the whole run that it would have been part of.
        case "displaced" if facts.is_too_dear:
            return "it is not worth its price"
        case "displaced" if book.whole_window(block).factor_today and _has_no_room(book, block):
            return "its window has no room for its payback"
    return None


def _is_affordable(book: BlockBook, block: Block) -> bool:
    day = book.day
    least = block.price_per_mwh * block.min_quantity_mw * day.case.horizon.period_hours
    return least + _SPENT * (day.case.spending.budget or 0.0) < day.budget_left


def _needs_no_room(book: BlockBook, block: Block) -> bool:
    return not (book.whole_window(block).factor_today or block.payback_cap_mw)


def _roomy_period(book: BlockBook, block: Block) -> int | None:
    if block.payback_cap_mw and block.payback_cap_mw < block.payback_factor * _SLIVER_MW:
        return None  # Its cap leaves no room anywhere.
    probes = ((when, book.day.after[when]) for when in book.window(block))
    roomy = (when for when, probe in probes if probe.is_complete and probe.worst_excess < -REACHED)
    return next(roomy, None)


def _has_no_room(book: BlockBook, block: Block) -> bool:
    """Say whether its payback would strain a full limit with a price, wherever it landed."""
    day = book.day

    def is_full(period: int) -> bool:
        probe = day.after[period]
        strains = book.payback_effects(block, period).share[:, 0] <= -day.clear_share
        is_reached = probe.excess[probe.limits] > -VISIBLE
        return bool((strains & is_reached & (day.limit_prices(period) > 0)).any())

    has_every_flow = len(day.solved) == day.case.horizon.period_count - day.case.first_period + 1
    return has_every_flow and all(map(is_full, book.window(block)))


def _facts(book: BlockBook, margins: Margins | None) -> Iterator[tuple[int, _Facts]]:
    day = book.day
    periods = [
        period for period in day.solved if period in day.firm and len(book.by_period[period])
    ]
    if day.gauge.is_large and len(periods) > MOST_PERIODS_OF_A_LARGE_GRID:
        draw = random.Random(day.case.input_hash)
        periods.sort(key=lambda period: (day.before[period].worst_excess <= 0, draw.random()))
        del periods[MOST_PERIODS_OF_A_LARGE_GRID:]
    quantities, prices = book.column("quantity_mw"), book.column("price_per_mwh")
    for period in periods:
        blocks, before, after = book.by_period[period], day.congested(period), day.after[period]

        def relieves(probe: Probe, blocks: Integers = blocks) -> Flags:
            effects = book.effects(probe, blocks)
            is_broken = probe.excess[probe.limits, None] > LOADING_TOLERANCE_PERCENT + VISIBLE
            is_broken &= probe.stands_out()[:, None]
            is_seen = -effects.per_mw * quantities[blocks] >= VISIBLE
            return np.asarray((is_broken & is_seen & (effects.share >= day.sure_share)).any(axis=0))

        then, now = book.effects(before, blocks), book.effects(after, blocks)
        least = _NO_EFFECT * day.case.options.least_effect
        is_reached = after.excess[after.limits] > -REACHED
        knows_reached, knows_broken = after.follows_all(-REACHED), before.follows_all(0.0)
        is_priced = day.limit_prices(period) > 0
        has_effect = (then.share >= least).any(axis=0)
        has_effect |= (now.share[is_reached | is_priced] >= least).any(axis=0)
        is_eligible = book.is_eligible[blocks]
        unknown = np.zeros(len(blocks), bool)
        columns = (  # Among whole bids, one that is too dear may still have come close.
            is_eligible & relieves(before),
            is_eligible & relieves(after),
            ~has_effect & (prices[blocks] >= 0) & knows_reached & knows_broken,
            (now.share[is_reached] > least).all(axis=0) & knows_reached,
            margins.is_too_dear[blocks] if margins and not day.needs_whole_numbers else unknown,
            margins.is_worth_it[blocks] & is_eligible if margins else unknown,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        yield from zip(blocks.tolist(), (_Facts(*row) for row in rows), strict=True)
