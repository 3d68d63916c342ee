"""The units' terms as columns, in periods and in MW above the minimum."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from flexclear.contracts.iso.offers import Unit
from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import quote
from flexclear.iso.engine.case import Timeline

_LONG_AGO = 1e7
"""Hours, beyond any that an offer may name."""
_NOISE = 1e-9


class Fleet:
    def __init__(self, units: Sequence[Unit], time: Timeline) -> None:
        self.units, self.periods, self.hours = units, time.periods, time.hours
        self.is_first = np.arange(time.periods) == 0
        self.min_mw = self.each(lambda unit: unit.min_mw)
        self.span = self.each(lambda unit: unit.max_mw) - self.min_mw
        self.min_up, self.min_down = (
            np.array([max(time.periods_for(getattr(unit, name)), 1) for unit in units], int)
            for name in ("min_up_hours", "min_down_hours")
        )
        self.ramp_up = self.each(lambda unit: unit.ramp_up_mw_per_hour, math.inf) * time.hours
        self.ramp_down = self.each(lambda unit: unit.ramp_down_mw_per_hour, math.inf) * time.hours
        self._start = self.each(lambda unit: unit.start_mw, math.inf) - self.min_mw
        self._stop = self.each(lambda unit: unit.stop_mw, math.inf) - self.min_mw
        self.after_start = np.minimum(self._start, self.ramp_up).clip(0, self.span)
        self.before_stop = self._stop.clip(0, self.span)
        """With up reserve. Output alone is also bound by the ramp down."""
        self.was_on = self.each(lambda unit: unit.initial_on)
        initial_mw = self.each(lambda unit: unit.initial_mw, math.nan)
        self.initial = np.where(self.was_on, initial_mw - self.min_mw, 0.0)
        """NaN where it is not known."""
        self.initial_hours = self.each(lambda unit: unit.initial_hours, _LONG_AGO)

    def each(self, term: Callable[[Unit], float | None], default: float = 0.0) -> Floats:
        values = [default if (value := term(unit)) is None else value for unit in self.units]
        return np.array(values, float)[:, None]

    def priced(self, term: Callable[[Unit], float]) -> Floats:
        """Like `each`, but by period too if any unit's prices differ between them."""
        values = self.by_period(self.each(term)) if self._repriced else self.each(term)
        for at, period, offer in self._repriced:
            values[at, period] = term(offer)
        return values

    @cached_property
    def _repriced(self) -> list[tuple[int, int, Unit]]:
        return [
            (at, period - 1, offer)
            for at, unit in enumerate(self.units)
            for period, offer in unit.repriced().items()
            if period <= self.periods
        ]

    def by_period(self, column: ArrayLike) -> Floats:
        spread: Floats = np.asarray(column) * np.ones(self.periods)
        return spread

    def on_bounds(self) -> tuple[Flags, Flags]:
        """Where a unit must be on, and where it may be."""
        needed = self.each(
            lambda unit: unit.min_up_hours if unit.initial_on else unit.min_down_hours
        )
        is_held = np.arange(self.periods) * self.hours < needed - self.initial_hours - _NOISE
        must_run, was_on = self.each(lambda unit: unit.must_run) > 0, self.was_on > 0
        return must_run | (is_held & was_on), ~is_held | was_on

    def may_start(self) -> Floats:
        return self.by_period(self._start >= -_NOISE)

    def may_stop(self) -> Flags:
        at_once = ~(self.initial > self._stop + _NOISE)
        return np.where(self.is_first, at_once, self._stop >= -_NOISE)

    def conflicts(self) -> Iterator[tuple[int, str, str]]:
        """Units whose own terms cannot be met in period 1: each one's place, the kind, and why."""
        must, may = self.on_bounds()
        cannot_start = must & (self.was_on == 0) & (self.may_start() == 0)
        too_high = self.initial - self.ramp_down > self.span + 1e-6
        too_low = self.initial + self.ramp_up < -1e-6
        for kind, problem, applies in (
            ("minimum down time", "must run, but has not been off long enough", must & ~may),
            ("ramp limit", "must run, but may not start at its minimum", cannot_start),
            ("ramp limit", "cannot get from its initial output into its range", too_high | too_low),
        ):
            for at in np.flatnonzero(applies[:, 0]).tolist():
                yield at, kind, f"the unit {quote(self.units[at].id)} {problem}"

    def start_costs(self, hours_off: Floats) -> Floats:
        """`hours_off` has a row for each unit."""
        costs = np.zeros(hours_off.shape)
        for at, unit in enumerate(self.units):
            for number, start in enumerate(unit.starts):
                applies = (hours_off[at] >= start.start_after_hours - _NOISE) | (number == 0)
                costs[at, applies] = start.start_cost
        return costs

    def deploy_prices(self) -> Floats:
        """Up and down."""
        return np.array(
            [
                self.priced(lambda unit: unit.deploy_prices[0]),
                self.priced(lambda unit: unit.deploy_prices[1]),
            ]
        )

    def steps(self) -> tuple[Floats, Floats, Floats]:
        """By step and unit: where it begins above the minimum, its width, and its price."""
        count = max(len(unit.steps) for unit in self.units)
        ends, prices = (
            np.repeat(self.span[None], count, axis=0),
            np.zeros((count, *self.span.shape)),
        )
        for at, unit in enumerate(self.units):
            ends[: len(unit.steps), at, 0] = [
                max(step.max_mw - unit.min_mw, 0) for step in unit.steps
            ]
            prices[: len(unit.steps), at, 0] = [step.price_per_mwh for step in unit.steps]
        prices = self.by_period(prices) if self._repriced else prices
        for at, period, offer in self._repriced:
            prices[: len(offer.steps), at, period] = [step.price_per_mwh for step in offer.steps]
        widths = np.diff(ends, axis=0, prepend=0.0)
        return ends - widths, widths, prices

    def cost_at_minimum(self) -> Floats:
        """Per hour, without the quadratic term."""

        def cost(unit: Unit) -> float:
            kinks = sum(
                (above.price_per_mwh - below.price_per_mwh)
                * (max(unit.min_mw - below.max_mw, 0) - max(-below.max_mw, 0))
                for below, above in pairwise(unit.steps)
            )
            return unit.no_load_per_hour + unit.steps[0].price_per_mwh * unit.min_mw + kinks

        return self.priced(cost)
