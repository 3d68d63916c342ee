"""Each unit's schedule against its offer."""

import math
from collections.abc import Iterator, Sequence

from flexclear.contracts.iso.clearing import DayAhead, Deployment, UnitSchedule
from flexclear.contracts.iso.offers import Unit
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS, TOLERANCE_MW, is_outside, runs
from flexclear.iso.engine.verifier.terms import Terms


def switches(terms: Terms, unit: Unit, on: Sequence[int]) -> Iterator[tuple[int, int, float]]:
    """Yield the period and new state of each start and stop, and the hours since the last."""
    state = int(unit.initial_on)
    hours = math.inf if unit.initial_hours is None else unit.initial_hours
    for value, first, length in runs(on):
        if value != state:
            yield first, value, hours
            state, hours = value, 0.0
        hours += length * terms.hours


def switching_costs(terms: Terms, unit: Unit, on: Sequence[int]) -> dict[int, float]:
    """Return the cost of each start and stop, by its period."""
    costs = {}
    for period, starts, hours in switches(terms, unit, on):
        due = [start for start in unit.starts if start.start_after_hours <= hours + TOLERANCE_HOURS]
        start_cost = max((start.start_cost for start in due or unit.starts[:1]), default=0)
        costs[period] = start_cost if starts else unit.stop_cost
    return costs


def timing_faults(terms: Terms, unit: Unit, on: Sequence[int]) -> Iterator[str]:
    """Check what does not depend on the unit's output during the day."""
    if not set(on) <= {0, 1} or (unit.must_run and not all(on)):
        yield f"{unit.id} is not on where it must run, or is neither on nor off"
    for period, starts, hours in switches(terms, unit, on):
        if hours < (unit.min_down_hours if starts else unit.min_up_hours) - TOLERANCE_HOURS:
            yield f"{unit.id} {'starts' if starts else 'stops'} too soon in period {period}"
    if not unit.initial_on or on[0] or unit.stop_mw is None or unit.initial_mw is None:
        return
    if unit.initial_mw > unit.stop_mw + 1e-9:  # both are given, so no solver's noise is in them
        yield f"{unit.id} is above its limit for a stop in period 1"


def commitment_faults(terms: Terms, unit: Unit, schedule: UnitSchedule) -> Iterator[str]:
    yield from timing_faults(terms, unit, schedule.on)
    for period, starts, _ in switches(terms, unit, schedule.on):
        at, limit = (period - 1, unit.start_mw) if starts else (period - 2, unit.stop_mw)
        if at < 0 or limit is None:
            continue
        if schedule.mw[at] + schedule.reserve_up_mw[at] > limit + TOLERANCE_MW:
            yield f"{unit.id} is above its limit for a start or stop in period {period}"


def output_faults(terms: Terms, unit: Unit, schedule: UnitSchedule) -> Iterator[str]:
    ups, max_mw = schedule.reserve_up_mw, unit.steps[-1].max_mw
    values = zip(schedule.on, schedule.mw, ups, schedule.reserve_down_mw, strict=True)
    for period, (on, mw, up, down) in enumerate(values, start=1):
        most_up, most_down = on * unit.reserve_up_mw, on * unit.reserve_down_mw
        if is_outside(up, 0, most_up) or is_outside(down, 0, most_down):
            yield f"{unit.id} holds reserve that it did not offer in period {period}"
        if is_outside(mw, on * unit.min_mw + down, on * max_mw - up):
            yield f"{unit.id} is outside its range, with its reserve, in period {period}"
    yield from _ramp_faults(terms, unit, schedule.on, schedule.mw, ups)


def deployment_faults(
    terms: Terms, unit: Unit, held: UnitSchedule, deployment: Deployment
) -> Iterator[str]:
    ups, downs = deployment.up_mw, deployment.down_mw
    for deployed, reserve in ((ups, held.reserve_up_mw), (downs, held.reserve_down_mw)):
        for period, (mw, most) in enumerate(zip(deployed, reserve, strict=True), start=1):
            if is_outside(mw, 0, most):
                yield f"{unit.id} deploys reserve that it does not hold in period {period}"
    output = [mw + up - down for mw, up, down in zip(held.mw, ups, downs, strict=True)]
    yield from _ramp_faults(terms, unit, held.on, output, [0.0] * terms.periods)


def requirement_faults(terms: Terms, schedule: DayAhead) -> Iterator[str]:
    for name, required in (
        ("reserve_up_mw", terms.required_up_mw),
        ("reserve_down_mw", terms.required_down_mw),
    ):
        for at, held in enumerate(terms.table(schedule.units, name).sum(axis=0)):
            if held < required[at] - TOLERANCE_MW:
                yield f"{name} is not met in period {at + 1}"


def _ramp_faults(
    terms: Terms, unit: Unit, on: Sequence[int], mw: Sequence[float], reserve: Sequence[float]
) -> Iterator[str]:
    up, down = (
        math.inf if ramp is None else ramp * terms.hours
        for ramp in (unit.ramp_up_mw_per_hour, unit.ramp_down_mw_per_hour)
    )
    before: float | None = 0.0
    if unit.initial_on:
        before = None if unit.initial_mw is None else unit.initial_mw - unit.min_mw
    for at, output in enumerate(mw):
        now = output - on[at] * unit.min_mw
        if before is not None and is_outside(now - before, -down, up - reserve[at]):
            yield f"{unit.id} ramps too fast in period {at + 1}"
        before = now
