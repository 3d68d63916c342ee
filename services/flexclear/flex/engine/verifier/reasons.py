"""Whether the reason that a bid is given for its rejection can be true.

Each reason has conditions that it cannot hold without. A bid near the edge of one passes.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block, Profile, Reason
from flexclear.core.arrays import Flags, Integers
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.flex.engine.verifier.bought_day import REACHED, BoughtDay
from flexclear.flex.engine.verifier.certificate import Margins
from flexclear.flex.engine.verifier.probes import VISIBLE, Probe, mva_per_mw

MOST_PERIODS_OF_A_LARGE_GRID = 4
_NO_EFFECT = 0.5  # times the least effect
_SLIVER_MW = 1e-5
_OF_OPTIONS: set[Reason] = {"no_effect", "too_dear", "no_payback_room"}


@dataclass(frozen=True)
class _Facts:
    """What is sure of a rejected block in a firm period."""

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


def reason_faults(day: BoughtDay, margins: Margins | None) -> Iterator[str]:
    """`margins` are those of a certificate whose prices are money."""
    case, given = day.case, {r.block: r.reason for r in day.outcome.rejections}
    facts = dict(_facts(day, margins))
    for at, block in enumerate(case.blocks):
        if block.id in given and (
            why := _why_not(day, block, given[block.id], facts.get(at, _Facts()))
        ):
            yield f"{block.id} is rejected as {given[block.id]}, but {why}"
    for profile, order in zip(case.profiles, day.outcome.profiles, strict=True):
        if order.reason and (why := _why_not_of_profile(day, profile, order.reason)):
            yield f"{profile.id} is rejected as {order.reason}, but {why}"


def _why_not(day: BoughtDay, block: Block, reason: Reason, facts: _Facts) -> str | None:
    if reason == "no_payback_room" and not block.payback_factor:
        return "it needs no payback"
    if block.period not in day.firm:
        is_option = block.reservation_fee is not None and block.period in day.case.option_periods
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
        case "no_effect":
            return "it relieves a congestion" if facts.helps else None
        case _ if facts.is_useless:
            return "it has no effect on a congestion"
        case "too_dear" if facts.is_needed:
            return "it relieves a congestion that remains"
        case "too_dear" if facts.is_worth_it:
            return "it is worth its price"
        case "minimum_too_large" if is_divisible:
            return "it has no minimum"
        case "causes_violation" if is_divisible and facts.is_harmless:
            return "it strains no limit that is reached"
        case "no_payback_room" if is_divisible and (period := _roomy_period(day, block)):
            return f"period {period} has room"
        case "displaced" if facts.is_too_dear:
            return "it is not worth its price"
        case "displaced" if block.payback_factor and _has_no_room(day, block):
            return "its window has no room for its payback"
    return None


def _why_not_of_profile(day: BoughtDay, profile: Profile, reason: Reason) -> str | None:
    hours = day.case.horizon.period_hours
    moves = [move for option in profile.options for move in option.moves]
    if not any(move.period in day.firm for move in moves):
        return None if reason == "not_called_for" else "the call did not ask for its periods"
    if reason == "not_called_for" and all(
        o.keeps_to_price_limit(hours, day.congested_periods) for o in profile.options
    ):
        return "the call asked for firm bids in its periods"
    if reason in ("no_payback_room", "minimum_too_large", "power_flow_diverged"):
        return "that is a reason for blocks"
    return None


def _roomy_period(day: BoughtDay, block: Block) -> int | None:
    if block.payback_cap_mw and block.payback_cap_mw < block.payback_factor * _SLIVER_MW:
        return None  # its own cap leaves no room anywhere
    return next((p for p in day.window(block) if day.after[p].worst_excess < -REACHED), None)


def _has_no_room(day: BoughtDay, block: Block) -> bool:
    """Whether in each period of its window it would strain a limit that is full and has a price."""
    position, payback = np.array([day.gauge.positions[block.bus]]), np.array([-mva_per_mw(block)])

    def is_full(period: int) -> bool:
        probe = day.after[period]
        strains = probe.effects(position, payback).share[:, 0] <= -day.clear_share
        return bool(
            (
                strains & (day.limit_prices(period) > 0) & (probe.excess[probe.limits] > -VISIBLE)
            ).any()
        )

    has_every_flow = len(day.by_period) == day.case.horizon.period_count - day.case.first_period + 1
    return has_every_flow and all(map(is_full, day.window(block)))


def _facts(day: BoughtDay, margins: Margins | None) -> Iterator[tuple[int, _Facts]]:
    periods = [p for p, blocks in day.by_period.items() if p in day.firm and len(blocks)]
    if day.gauge.is_large and len(periods) > MOST_PERIODS_OF_A_LARGE_GRID:
        draw = random.Random(day.case.input_hash)
        periods.sort(key=lambda period: (day.before[period].worst_excess <= 0, draw.random()))
        del periods[MOST_PERIODS_OF_A_LARGE_GRID:]
    quantities, prices = day.column("quantity_mw"), day.column("price_per_mwh")
    # Among whole blocks, one that is not worth its price may still have come close.
    is_lumpy = day.column("min_quantity_mw").any() or bool(day.case.profiles)
    for period in periods:
        blocks, before, after = day.by_period[period], day.congested(period), day.after[period]

        def relieves(probe: Probe, blocks: Integers = blocks) -> Flags:
            effects = probe.effects(day.positions[blocks], day.mva_per_mw[blocks])
            is_broken = probe.excess[probe.limits, None] > LOADING_TOLERANCE_PERCENT + VISIBLE
            is_seen = -effects.per_mw * quantities[blocks] >= VISIBLE
            return np.asarray((is_broken & is_seen & (effects.share >= day.sure_share)).any(axis=0))

        then, now = (
            p.effects(day.positions[blocks], day.mva_per_mw[blocks]) for p in (before, after)
        )
        least = _NO_EFFECT * day.case.options.least_effect
        is_reached = after.excess[after.limits] > -REACHED
        knows_reached, knows_broken = _follows_all(after, -REACHED), _follows_all(before, 0.0)
        is_priced = day.limit_prices(period) > 0
        has_effect = (then.share >= least).any(axis=0)
        has_effect |= (now.share[is_reached | is_priced] >= least).any(axis=0)
        is_eligible = day.is_eligible[blocks]
        unknown = np.zeros(len(blocks), bool)
        columns = (
            is_eligible & relieves(before),
            is_eligible & relieves(after),
            ~has_effect & (prices[blocks] >= 0) & knows_reached & knows_broken,
            (now.share[is_reached] > least).all(axis=0) & knows_reached,
            margins.is_too_dear[blocks] if margins and not is_lumpy else unknown,
            margins.is_worth_it[blocks] & is_eligible if margins else unknown,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        yield from zip(blocks.tolist(), (_Facts(*row) for row in rows), strict=True)


def _follows_all(probe: Probe, above: float) -> bool:
    return bool(np.isin(np.flatnonzero(probe.excess > above), probe.limits).all())
