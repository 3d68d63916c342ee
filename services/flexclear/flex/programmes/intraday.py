"""The steps before each period: use the options that are held, then call for what is missing."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from flexclear.chassis.resources.pools import load_pools, load_resources, members_of
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.flex.calls import day_state
from flexclear.flex.products.options import holdings
from flexclear.flex.programmes import planning
from flexclear.flex.programmes.day import Day, Outlook, asked_periods
from flexclear.flex.real_time import updates
from flexclear.flex.real_time.changes import Changes
from flexclear.flex.real_time.tables import Origin

CLEARING_MINUTES = 5
"""An exercise starts this long before a resource's own notice time, so that it ends by then."""


@dataclass
class _Held:
    """This is what the options of one period demand of an exercise."""

    notice_minutes: int = 0
    min_run_minutes: int = 0
    has_payback: bool = False


def drop_failed_call(day: Day) -> bool:
    """Cancel a failed call at the notice time of its first period, which frees its bids' resources.

    Until then the DSO may have it cleared again.
    """
    for call in (call for call in day.calls if call.takes_bids and call.status == "failed"):
        first = min(asked_periods(call), default=day.horizon.period_count)
        day.look_again(due_at := _notice_at(day, first, _Held()))
        if now() >= due_at and not day.programme.is_paused:
            day.drop(call, "A call whose clearing failed is cancelled.")
            return True
    return False


def act(day: Day) -> bool:
    """Start an exercise for the coming periods in which something is to be done now."""
    outlook = day.current_outlook
    if outlook is None or day.programme.is_paused:
        return False
    if not (troubled := {at for at in outlook.troubled if at > day.running_period}):
        return False
    held, barred = _held_by_period(day), _barred_periods(day)
    notice_at = {at: _notice_at(day, at, held.get(at, _Held())) for at in troubled}
    day.look_again(*notice_at.values())
    due = {at for at in troubled if now() >= notice_at[at]}
    origin: Origin = "programme"
    periods = _take_for_call(day, due - barred, (troubled & outlook.lacking) - barred)
    if not periods:
        usable = (due & barred).intersection(outlook.congested_periods, held)
        origin, periods = "options_only", _take_for_options(day, usable)
    if periods:
        together = _with_runs(day, outlook, held, periods)
        _exercise(day, together, origin, has_options=not periods.isdisjoint(held))
    return bool(periods)


def _take_for_call(day: Day, due: set[int], lacking: set[int]) -> set[int]:
    """Return the periods for which options are used and a call may follow, and note them as tried.

    A period is tried at its notice time, and again after each piece of news. One that has newly
    come to lack flexibility is also tried at once.
    """
    row = day.row
    untried = {at for at in due if row.called_on.get(str(at)) != day.news}
    new = lacking.intersection(row.new_periods)
    periods = untried | new if new and _is_past_planning(day) else untried
    row.called_on = row.called_on | dict.fromkeys(map(str, untried), day.news)
    row.new_periods = sorted(set(row.new_periods) - periods)
    return periods


def _take_for_options(day: Day, usable: set[int]) -> set[int]:
    """Do the same for periods in which no call may follow, so that only options are used."""
    untried = {at for at in usable if day.row.used_on.get(str(at)) != day.news}
    day.row.used_on = day.row.used_on | dict.fromkeys(map(str, untried), day.news)
    return untried


def _is_past_planning(day: Day) -> bool:
    """Tell whether a new need can no longer go into a call ahead of the day."""
    is_open = any(call.kind == "day_ahead" and call.status == "open" for call in day.calls)
    return not is_open and not planning.is_to_be_planned(day)


def _barred_periods(day: Day) -> set[int]:
    """Return the periods whose last call is under way, or was turned down by the DSO."""
    is_barred: dict[int, bool] = {}
    for call in (call for call in day.calls if call.takes_bids):
        is_own = call.id == day.row.call_id or call.kind == "real_time"
        is_refused = call.cancelled and (is_own or call.approval == "declined")
        stands_in_the_way = call.status in ("open", "clearing") or (
            is_refused and call.id not in day.row.dropped_calls
        )
        is_barred |= dict.fromkeys(asked_periods(call), stands_in_the_way)
    return {period for period, barred in is_barred.items() if barred}


def _held_by_period(day: Day) -> dict[int, _Held]:
    assert day.schedule is not None
    unused = [
        (option.bid, option.hold)
        for option in holdings(day.session, day.schedule)
        if option.hold and option.hold.mw > option.hold.missing_mw
    ]
    pools = load_pools(day.session, {hold.pool_id for _, hold in unused})
    resources = load_resources(day.session, members_of(pools.values()))
    by_period: dict[int, _Held] = defaultdict(_Held)
    for bid, hold in unused:
        held = by_period[bid.period]
        held.has_payback = held.has_payback or bid.payback_factor > 0
        for resource in (resources[member] for member in pools[hold.pool_id].members):
            held.notice_minutes = max(held.notice_minutes, resource.notice_minutes)
            held.min_run_minutes = max(held.min_run_minutes, resource.min_run_minutes)
    return dict(by_period)


def _notice_at(day: Day, period: int, held: _Held) -> datetime:
    minutes = max(day.rules.timetable.notice_minutes, held.notice_minutes + CLEARING_MINUTES)
    return day.horizon.start_of(period) - timedelta(minutes=minutes)


def _with_runs(
    day: Day, outlook: Outlook, held: dict[int, _Held], periods: Collection[int]
) -> list[int]:
    """Add the following periods without which these periods' options could not be used.

    A resource may have a shortest run, and payback finds no room in a period that is congested.
    """
    together = set(periods)
    for period in held.keys() & together:
        length = math.ceil(held[period].min_run_minutes / day.horizon.period_minutes)
        together |= held.keys() & range(period, period + length)
        following = period + 1
        while held[period].has_payback and following in outlook.congested_periods:
            together.add(following)
            following += 1
    return sorted(together)


def _exercise(day: Day, periods: list[int], origin: Origin, has_options: bool) -> None:
    session, schedule = day.session, day.schedule
    assert schedule is not None
    new = NewUpdate(gate_seconds=60 * day.rules.timetable.real_time_gate_minutes)
    version = day_state.locator_of(session, schedule).version
    update = updates.start_exercise(
        session, schedule, periods, new, version, Changes.none(), origin
    )
    times = day.times_of(periods)
    if has_options:
        sequel = ", and a call follows for what is missing" * (origin == "programme")
        day.note("options_used", f"The options for {times} are used{sequel}.", update.id, periods)
    else:
        message = f"No option is held for {times}, so a call in real time follows."
        day.note("called_in_real_time", message, update.id, periods)
