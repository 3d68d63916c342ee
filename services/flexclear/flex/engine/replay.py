"""What a replay compares, and the corrected rules that make an old clearing differ."""

from collections.abc import Iterator

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.replay import FIRST_VERSION, is_within_gap, version_of
from flexclear.core.cases.replay import Figures, differences
from flexclear.flex.engine.case import FlexCase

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
    return {
        "input_hash": result.input_hash,
        "status": result.status,
        "cost": float(result.cost),
        **({"the options' expected cost": _expected_cost(result)} if result.cover else {}),
        **{f"MW activated of {a.block}": a.mw for a in result.activations},
        **{f"factor of {p.profile}, option {p.option}": p.factor for p in result.profiles},
        **{f"MW reserved of {r.block}": r.mw for r in result.reservations},
        **{f"MW paid back by {p.block} in period {p.period}": p.mw for p in result.paybacks},
    }


def has_same_totals(stored: Result, replayed: Result, gap: float) -> bool:
    """Options are chosen by their expected cost, in which their fees count."""
    then, now = (
        float(result.cost - sum(r.fee for r in result.reservations)) + _expected_cost(result)
        for result in (stored, replayed)
    )
    points = _points_left(stored)
    leaves_the_same = abs(_points_left(replayed) - points) <= gap * points + 10 * _SEEN_POINTS
    return stored.status == replayed.status and leaves_the_same and is_within_gap(then, now, gap)


def corrections(
    case: FlexCase, stored: Result, replayed: Result, today: Verification
) -> Iterator[str]:
    """The rules that bear on these two results and have changed since the first was stored."""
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
        b.period
        for b in (*case.blocks, *case.held_options)
        if b.payback_factor and b.reservation_fee is not None
    }
    if is_reserved_otherwise and len(owing) > 1:
        yield "options of different periods share the room for their payback."
    if any(line.startswith("MW paid back") for line in changed) and _buys_the_same(
        stored, replayed
    ):
        yield "at equal cost, payback goes where it leaves the most room."


def _expected_cost(result: Result) -> float:
    return sum(period.expected_cost for period in result.cover.options) if result.cover else 0.0


def _points_left(result: Result) -> float:
    scale = {"percent": 1, "pu": 100}
    return sum((v.size or 0.0) * scale.get(v.unit or "", 0) for v in result.remaining)


def _bought_a_trace(stored: Result, replayed: Result) -> bool:
    bought = {a.block for a in stored.activations} | {r.block for r in stored.reservations}
    ordered = {order.profile for order in stored.profiles if order.option}
    is_now_useless = any(
        r.block in bought and r.reason == "no_effect" for r in replayed.rejections
    ) or any(p.profile in ordered and p.reason == "no_effect" for p in replayed.profiles)
    leaves_more = _points_left(replayed) > _points_left(stored) + _SEEN_POINTS
    return is_now_useless or (leaves_more and replayed.cost < stored.cost)


def _buys_the_same(stored: Result, replayed: Result) -> bool:
    return {a.block for a in stored.activations} == {a.block for a in replayed.activations}


def _has_joined_loads_that_follow_voltage(case: FlexCase) -> bool:
    loads = case.grid.table("load").columns
    follows = any(any(cells) for column, cells in loads.items() if column.startswith("const_"))
    return follows and "b" in case.grid.table("switch").column("et")
