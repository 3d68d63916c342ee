"""Whether a battery's use is worth its price, and an idle one's reason can be true."""

from collections.abc import Iterator

import numpy as np

from flexclear.contracts.flex.clearing import Battery, Reason
from flexclear.flex.engine.products.batteries.checks.awards import by_battery
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.probes import REACHED, Effects, Probe

_OF_BLOCKS: set[Reason] = {"no_payback_room", "minimum_too_large", "power_flow_diverged"}
_WORTH_SLACK = 1.03


def worth_faults(day: BoughtDay) -> Iterator[str]:
    """A battery that is used has a move whose relief is worth the discharge that it is paid for."""
    worth, moves = (
        day.case.spending.relief_worth_per_mwh or 0.0,
        by_battery(day.outcome.battery_moves),
    )

    def is_worthy(battery: Battery, period: int, mw: float) -> bool:
        share = 1.0  # This stands where there are no gradients, or not those of every limit.
        if period in day.before and (probe := day.congested(period)).follows_all(0.0):
            share = _effects(day, probe, battery, np.sign(mw)).share.max(initial=0.0)
        price = battery.price_per_mwh * (1.0 if mw > 0 else battery.efficiency)
        return price <= _WORTH_SLACK * worth * share + 1e-6

    for battery in day.case.batteries:
        its_moves = moves[battery.id].items()
        if its_moves and not any(is_worthy(battery, *move) for move in its_moves):
            yield f"{battery.id} costs more than its relief is worth"


def reason_faults(day: BoughtDay) -> Iterator[str]:
    with_blocks = {block.resource for block in day.case.blocks} if day.case.batteries else set()
    for battery, answer in zip(day.case.batteries, day.outcome.batteries, strict=True):
        if answer.reason and (why := _why_not(day, battery, answer.reason, with_blocks)):
            yield f"{battery.id} is rejected as {answer.reason}, but {why}"


def _why_not(
    day: BoughtDay, battery: Battery, reason: Reason, with_blocks: set[str | None]
) -> str | None:
    """Say why this reason cannot be true, or return None if it can."""
    case, spending = day.case, day.case.spending
    periods = day.firm.intersection(battery.periods(case.horizon.period_count))
    if not periods:
        return None if reason == "not_called_for" else "the call did not ask for its periods"
    match reason:
        case "not_called_for":
            return "the call asked for firm bids in its periods"
        case "above_price_cap" if not spending.is_above_cap(battery.price_per_mwh):
            return "its price is not"
        case "above_relief_worth" if spending.relief_worth_per_mwh is None:
            return "the call has no such limit"
        case "over_budget" if spending.budget is None:
            return "the call has no such limit"
        case "run_limits" | "shared_resource" if battery.resource is None:
            return "it names no resource"
        case "shared_resource" if battery.resource not in with_blocks:
            return "no block names its resource"
        case "no_effect" if any(_helps(day, battery, period) for period in periods):
            return "it relieves a congestion"
    return "that is a reason for blocks" if reason in _OF_BLOCKS else None


def _helps(day: BoughtDay, battery: Battery, period: int) -> bool:
    """Say whether one way or the other surely relieves a congestion of the schedule."""
    if period not in day.congested_periods or not day.is_open(period, battery.bus):
        return False
    probe = day.congested(period)
    is_broken = probe.stands_out() & (probe.excess[probe.limits] > REACHED)
    return bool((np.abs(_effects(day, probe, battery, 1).share[is_broken]) >= day.sure_share).any())


def _effects(day: BoughtDay, probe: Probe, battery: Battery, sign: float) -> Effects:
    return probe.effects(np.array([day.gauge.positions[battery.bus]]), np.array([complex(sign)]))
