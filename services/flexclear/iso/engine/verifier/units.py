"""Each unit's schedule against its offer."""

import math
from collections.abc import Iterator, Sequence

from flexclear.contracts.iso.clearing import DayAhead, Deployment, UnitSchedule
from flexclear.contracts.iso.offers import Unit
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS, TOLERANCE_MW, is_outside, runs


def switches(
    case: CommitmentCase, unit: Unit, on: Sequence[int]
) -> Iterator[tuple[int, int, float]]:
    """The period and new state of each start and stop, and the hours since the last."""
    state, hours = (
        int(unit.initial_on),
        math.inf if unit.initial_hours is None else unit.initial_hours,
    )
    for value, first, length in runs(on):
        if value != state:
            yield first, value, hours
            state, hours = value, 0.0
        hours += length * case.hours


def commitment_faults(case: CommitmentCase, unit: Unit, own: UnitSchedule) -> Iterator[str]:
    if not set(own.on) <= {0, 1} or (unit.must_run and not all(own.on)):
        yield f"{unit.id} is not on where it must run, or is neither on nor off"
    for period, starts, hours in switches(case, unit, own.on):
        if hours < (unit.min_down_hours if starts else unit.min_up_hours) - TOLERANCE_HOURS:
            yield f"{unit.id} {'starts' if starts else 'stops'} too soon in period {period}"
        at = period - 1 if starts else period - 2
        top = own.mw[at] + own.reserve_up_mw[at] if at >= 0 else unit.initial_mw
        limit = unit.start_mw if starts else unit.stop_mw
        if limit is not None and top is not None and top > limit + TOLERANCE_MW:
            yield f"{unit.id} is above its limit for a start or stop in period {period}"


def output_faults(case: CommitmentCase, unit: Unit, own: UnitSchedule) -> Iterator[str]:
    values = zip(own.on, own.mw, own.reserve_up_mw, own.reserve_down_mw, strict=True)
    for period, (on, mw, up, down) in enumerate(values, start=1):
        if is_outside(up, 0, on * unit.reserve_up_mw) or is_outside(
            down, 0, on * unit.reserve_down_mw
        ):
            yield f"{unit.id} holds reserve that it did not offer in period {period}"
        if is_outside(mw, on * unit.min_mw + down, on * unit.max_mw - up):
            yield f"{unit.id} is outside its range, with its reserve, in period {period}"
    yield from _ramp_faults(case, unit, own.on, own.mw, own.reserve_up_mw)


def deployment_faults(
    case: CommitmentCase, unit: Unit, held: UnitSchedule, own: Deployment
) -> Iterator[str]:
    for deployed, reserve in ((own.up_mw, held.reserve_up_mw), (own.down_mw, held.reserve_down_mw)):
        for period, (mw, most) in enumerate(zip(deployed, reserve, strict=True), start=1):
            if is_outside(mw, 0, most):
                yield f"{unit.id} deploys reserve that it does not hold in period {period}"
    output = [mw + up - down for mw, up, down in zip(held.mw, own.up_mw, own.down_mw, strict=True)]
    yield from _ramp_faults(case, unit, held.on, output, [0.0] * case.periods)


def requirement_faults(case: CommitmentCase, schedule: DayAhead) -> Iterator[str]:
    for name in ("reserve_up_mw", "reserve_down_mw"):
        for at, required in enumerate(case.each(getattr(case, name))):
            if sum(getattr(own, name)[at] for own in schedule.units) < required - TOLERANCE_MW:
                yield f"{name} is not met in period {at + 1}"


def _ramp_faults(
    case: CommitmentCase,
    unit: Unit,
    on: Sequence[int],
    mw: Sequence[float],
    reserve: Sequence[float],
) -> Iterator[str]:
    up, down = (
        math.inf if ramp is None else ramp * case.hours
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
