"""Units a day ahead: (25), (26) and (28) to (33), in a form whose relaxation is tight.

Limits after a start and before a stop apply to each step of the cost curve as well as to the whole.
"""

from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.optimisation.algebra import Linear, Variables
from flexclear.core.optimisation.formulation import Formulation
from flexclear.iso.engine.model.fleet import Fleet

_LONGEST_TRAJECTORY = 12
"""Periods after a start, or before a stop, that tighten a limit. More would only add terms."""


@dataclass(frozen=True)
class Switches:
    on: Variables
    start: Variables
    stop: Variables


@dataclass(frozen=True)
class Commitment:
    """Each field is by unit and period, and all but `on` are in MW."""

    on: Linear
    above_min: Linear
    reserve_up: Linear
    reserve_down: Linear


def add_switches(model: Formulation, fleet: Fleet) -> Switches:
    """A unit's state changes by its starts less its stops, and then lasts for its minimum time."""
    must, may = fleet.on_bounds()
    on = model.variables("on", may | must, must, whole=True)
    start = model.variables("start", fleet.may_start())
    stop = model.variables("stop", fleet.may_stop())
    before = on.lagged() + fleet.was_on * fleet.is_first
    model.require("initial_down_time", on <= 0, where=must & ~may)
    model.require("switching", (on - before).equals(start - stop))
    model.require("minimum_up_time", start.latest(fleet.min_up) <= on)
    model.require("minimum_down_time", stop.latest(fleet.min_down) <= 1 - on)
    model.pay(fleet.by_unit(lambda unit: unit.stop_cost) * stop)
    _add_start_costs(model, fleet, start, stop)
    return Switches(on, start, stop)


def add_output(model: Formulation, fleet: Fleet, switches: Switches) -> Commitment:
    """Output plus up reserve is at most the capacity, and less down reserve the minimum or more."""
    above_min = model.variables("above_min", fleet.by_period(fleet.span))
    up, down = (_add_reserve(model, fleet, switches.on, name) for name in ("up", "down"))
    rising = _reach(fleet.after_start, fleet.ramp_up)
    band = np.zeros(fleet.span.shape), fleet.span
    _add_limit(model, "capacity", fleet, switches, above_min + up, band, rising, fleet.before_stop)
    model.require("minimum_output", down <= above_min, where=down.upper > 0)
    _add_steps(model, fleet, switches, above_min)
    _add_ramps(model, fleet, switches, above_min, up)
    return Commitment(switches.on, above_min, up, down)


def _add_reserve(model: Formulation, fleet: Fleet, on: Linear, direction: str) -> Variables:
    """A unit holds at most the reserve that it offers, and none while it is off."""
    name = f"reserve_{direction}"
    most = np.minimum(fleet.by_unit(lambda unit: getattr(unit, f"{name}_mw")), fleet.span)
    held = model.variables(name, fleet.by_period(most))
    model.require(f"{name}_offer", held <= most * on, where=(most > 0) & (most < fleet.span))
    fee = fleet.priced(lambda unit: getattr(unit, f"{name}_price_per_mwh"))
    model.pay(fleet.hours * fee * held)
    return held


def _add_steps(model: Formulation, fleet: Fleet, switches: Switches, above_min: Linear) -> None:
    """The output above the minimum is the sum of the steps, each of which is within its width."""
    floors, widths, prices = fleet.steps()
    mw = model.variables("step_mw", fleet.by_period(widths))
    model.require("steps", mw.sum(0).equals(above_min))
    rising = _reach(fleet.after_start, fleet.ramp_up)
    falling = _reach(np.minimum(fleet.before_stop, fleet.ramp_down), fleet.ramp_down)
    _add_limit(model, "step_width", fleet, switches, mw, (floors, widths), rising, falling)
    model.pay(fleet.hours * fleet.cost_at_minimum() * switches.on, fleet.hours * prices * mw)


def _reach(first: Floats, ramp: Floats) -> Floats:
    """Return each unit's most output in each period of a run, counted from one of its ends."""
    return first + np.minimum(ramp, 1e9) * np.arange(_LONGEST_TRAJECTORY)


def _add_limit(
    model: Formulation,
    name: str,
    fleet: Fleet,
    switches: Switches,
    amount: Linear,
    band: tuple[Floats, Floats],
    rising: Floats,
    falling: Floats,
) -> None:
    """Keep `amount` to the part of a band of output that the unit can reach near a run's ends.

    One row may count on a start and a stop only if the minimum up time rules out that both happen.
    A unit that can run for a single period gets two rows.
    """
    floor, width = band
    # These are the MW of the band that are out of reach, by the periods from the start or stop.
    after, before = (width - (reach - floor).clip(0, width) for reach in (rising, falling))
    spare_periods = (fleet.min_up[:, None] - 2).clip(0)
    before = before * (np.arange(before.shape[-1]) <= spare_periods // 2)
    taken = ((before > 0).sum(axis=-1, keepdims=True) - 1).clip(0)
    after = after * (np.arange(after.shape[-1]) <= spare_periods - taken)
    shared = np.minimum(after[..., :1], before[..., :1]) * (fleet.min_up[:, None] == 1)
    start, stop = np.ones(width.shape) * switches.start, np.ones(width.shape) * switches.stop
    for family, by_start, by_stop, applies in (
        (name, after, (before - shared).clip(0), width > 0),
        (f"{name}_before_stop", (after - shared).clip(0), before, shared > 0),
    ):
        starting = start.lagged(by_start, first=0)
        stopping = stop.lagged(by_stop[..., ::-1], first=-by_stop.shape[-1])
        model.require(family, amount <= width * switches.on - starting - stopping, where=applies)


def _add_ramps(
    model: Formulation, fleet: Fleet, switches: Switches, mw: Linear, reserve: Linear
) -> None:
    """The rise plus up reserve is at most the ramp up, and the fall at most the ramp down.

    A start and a stop have their own limits, and period 1 counts from the initial output.
    """
    up, down = np.minimum(fleet.ramp_up, fleet.span), np.minimum(fleet.ramp_down, fleet.span)
    last, rise = np.minimum(fleet.before_stop, down), mw - mw.lagged()
    most_up = up * switches.on + (fleet.after_start - up) * switches.start
    most_down = down * switches.on.lagged() + (last - down) * switches.stop
    model.require("ramp_up", rise + reserve <= most_up, where=(up < fleet.span) & ~fleet.is_first)
    model.require("ramp_down", -rise <= most_down, where=(down < fleet.span) & ~fleet.is_first)
    most, least = fleet.initial + fleet.ramp_up, fleet.initial - fleet.ramp_down
    model.require("first_ramp_up", mw + reserve <= most, where=(most < fleet.span) & fleet.is_first)
    model.require("first_ramp_down", mw >= least, where=(least > 0) & fleet.is_first)


def _add_start_costs(model: Formulation, fleet: Fleet, start: Linear, stop: Linear) -> None:
    """Every start costs the coldest price, less a saving if it is paired with a recent stop.

    Each start and each stop is in at most one pair, and so is the stop before the first period.
    """
    offline = np.ones(start.shape).cumsum(axis=1) - 1
    coldest = fleet.start_costs(np.full(fleet.span.shape, np.inf))
    savings = coldest - fleet.start_costs(offline * fleet.hours)
    savings *= offline >= fleet.min_down[:, None]
    first_savings = coldest - fleet.start_costs(fleet.initial_hours + offline * fleet.hours)
    first = model.variables("first_pair", (first_savings > 0) & (fleet.was_on == 0))

    # A row for each unit and time offline that saves anything, over the periods of the stop.
    unit, lag = np.nonzero(savings)
    pair = model.variables("pair", np.arange(fleet.periods) + lag[:, None] < fleet.periods)
    at_start = pair.lagged(np.arange(lag.max(initial=0) + 1) == lag[:, None], first=0)
    count, saves = len(fleet.units), savings.any(axis=1, keepdims=True)
    paired = at_start.grouped(0, unit, count) + first
    model.require("start_pairing", paired <= start, where=saves | (first.upper > 0))
    model.require("stop_pairing", pair.grouped(0, unit, count) <= stop, where=saves)
    model.require("first_pairing", first.sum(1) <= 1)
    model.pay(coldest * start, -first_savings * first, -savings[unit, lag][:, None] * pair)
