"""What a replay compares, and the corrected rules that make an old clearing differ."""

from collections.abc import Iterator

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.replay import FIRST_VERSION, is_within_gap, version_of
from flexclear.core.cases.replay import Figures, differences
from flexclear.core.grid.limits import points_of
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products import of_each_product
from flexclear.flex.engine.products.options import expected_cost

_SEEN_POINTS = 0.001
_FLOW_CHECKS = {
    "congestions",
    "ac_limits",
    "no_new_violation",
    "stress_tests",
    "grid_state",
    "risk",
}


def figures(result: Result) -> Figures:
    found: dict[str, str | float | None]
    found = {"input_hash": result.input_hash, "status": result.status, "cost": float(result.cost)}
    for tables in of_each_product("Tables"):
        found |= tables().figures(result)
    return found


def has_same_totals(stored: Result, replayed: Result, gap: float) -> bool:
    """Options are chosen by their expected cost, in which their fees count."""
    then, now = (
        float(result.cost - sum(held.fee for held in result.reservations)) + expected_cost(result)
        for result in (stored, replayed)
    )
    points, replayed_points = points_of(stored.remaining), points_of(replayed.remaining)
    leaves_the_same = abs(replayed_points - points) <= gap * points + 10 * _SEEN_POINTS
    return stored.status == replayed.status and leaves_the_same and is_within_gap(then, now, gap)


def corrections(
    case: FlexCase, stored: Result, replayed: Result, today: Verification
) -> Iterator[str]:
    """Yield the rules that bear on the two results and have changed since the first was stored."""
    if stored.safety is None and (
        replayed.stand_in_periods or any(plan.sized_for for plan in replayed.standby)
    ):
        yield "options must mend the schedule, and firm bids stand in for scarce or dear ones."
    if version_of(stored) != FIRST_VERSION:
        return
    failed = {check.name for check in today.checks if not check.passed}
    if failed & _FLOW_CHECKS and _has_joined_loads_that_follow_voltage(case):
        yield "buses that a switch joins get the voltage dependence that runpp gives them."
    if "price_limit" in failed:
        yield "a profile keeps to a block's price limit per MWh."
    elif _bought_a_trace(stored, replayed):
        yield "nothing is bought for a trace of an effect on a limit."
    changed = list(differences(figures(stored), figures(replayed)))
    is_reserved_otherwise = any(line.startswith("MW reserved") for line in changed)
    owing = {
        block.period
        for block in (*case.blocks, *case.held_options)
        if block.payback_factor and block.reservation_fee is not None
    }
    if is_reserved_otherwise and len(owing) > 1:
        yield "options of different periods share the room for their payback."
    pays_back_otherwise = any(line.startswith("MW paid back") for line in changed)
    if pays_back_otherwise and _activated(stored) == _activated(replayed):
        yield "at equal cost, payback goes where it leaves the most room."


def _bought_a_trace(stored: Result, replayed: Result) -> bool:
    bought = _activated(stored) | {option.block for option in stored.reservations}
    ordered = {order.profile for order in stored.profiles if order.option}
    reasons = [rejection.reason for rejection in replayed.rejections if rejection.block in bought]
    reasons_of_profiles = [order.reason for order in replayed.profiles if order.profile in ordered]
    is_now_useless = "no_effect" in (*reasons, *reasons_of_profiles)
    leaves_more = points_of(replayed.remaining) > points_of(stored.remaining) + _SEEN_POINTS
    return is_now_useless or (leaves_more and replayed.cost < stored.cost)


def _activated(result: Result) -> set[str]:
    return {activation.block for activation in result.activations}


def _has_joined_loads_that_follow_voltage(case: FlexCase) -> bool:
    loads = case.grid.table("load").columns
    follows = any(any(cells) for column, cells in loads.items() if column.startswith("const_"))
    return follows and "b" in case.grid.table("switch").column("et")
