"""The units' terms as arrays with a row for each unit, in periods and in MW above the minimum."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from flexclear.contracts.iso.offers import Unit
from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import quote
from flexclear.iso.engine.case import Timeline

_LONG_AGO = 1e7
"""These are more hours than any offer may name."""
_NOISE = 1e-9


class Fleet:
    def __init__(self, units: Sequence[Unit], time: Timeline) -> None:
        self.units, self.periods, self.hours = units, time.periods, time.hours
        self.is_first = np.arange(time.periods) == 0
        self.min_mw = self.by_unit(lambda unit: unit.min_mw)
        self.span = self.by_unit(lambda unit: unit.max_mw) - self.min_mw
        self.min_up, self.min_down = (
            np.array([max(time.periods_for(getattr(unit, name)), 1) for unit in units], int)
            for name in ("min_up_hours", "min_down_hours")
        )
        self.ramp_up = self._limit("ramp_up_mw_per_hour") * time.hours
        self.ramp_down = self._limit("ramp_down_mw_per_hour") * time.hours
        self._start = self._limit("start_mw") - self.min_mw
        self._stop = self._limit("stop_mw") - self.min_mw
        self.after_start = np.minimum(self._start, self.ramp_up).clip(0, self.span)
        self.before_stop = self._stop.clip(0, self.span)
        """This limit includes up reserve. Output alone is also bound by the ramp down."""
        self.was_on = self.by_unit(lambda unit: unit.initial_on)
        initial_mw = self.by_unit(lambda unit: unit.initial_mw, math.nan)
        self.initial = np.where(self.was_on, initial_mw - self.min_mw, 0.0)
        """The initial output is NaN where it is not known."""
        self.initial_hours = self.by_unit(lambda unit: unit.initial_hours, _LONG_AGO)

    def by_unit(self, term: Callable[[Unit], float | None], default: float = 0.0) -> Floats:
        values = [default if (value := term(unit)) is None else value for unit in self.units]
        return np.array(values, float)[:, None]

    def _limit(self, name: str) -> Floats:
        return self.by_unit(attrgetter(name), math.inf)

    def priced(self, term: Callable[[Unit], float]) -> Floats:
        """Return a price by unit, and by period too if any unit's prices differ between periods."""
        values = self.by_period(self.by_unit(term)) if self._repriced else self.by_unit(term)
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
        return np.asarray(np.multiply(column, np.ones(self.periods)))

    def on_bounds(self) -> tuple[Flags, Flags]:
        """Return where each unit must be on, and where it may be."""
        needed = self.by_unit(
            lambda unit: unit.min_up_hours if unit.initial_on else unit.min_down_hours
        )
        is_held = np.arange(self.periods) * self.hours < needed - self.initial_hours - _NOISE
        must_run, was_on = self.by_unit(lambda unit: unit.must_run) > 0, self.was_on > 0
        return must_run | (is_held & was_on), ~is_held | was_on

    def may_start(self) -> Floats:
        return self.by_period(self._start >= -_NOISE)

    def may_stop(self) -> Flags:
        at_once = ~(self.initial > self._stop + _NOISE)
        return np.where(self.is_first, at_once, self._stop >= -_NOISE)

    def conflicts(self) -> Iterator[tuple[int, str, str]]:
        """Yield the place, the kind and the reason of each unit that breaks its terms at once."""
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
        """Return what a start costs after these hours offline, which have a row for each unit."""
        costs = np.zeros(hours_off.shape)
        for at, unit in enumerate(self.units):
            for number, start in enumerate(unit.starts):
                applies = (hours_off[at] >= start.start_after_hours - _NOISE) | (number == 0)
                costs[at, applies] = start.start_cost
        return costs

    def deploy_prices(self) -> Floats:
        """Return the prices of deploying up and down reserve."""
        up = self.priced(lambda unit: unit.deploy_prices[0])
        return np.array([up, self.priced(lambda unit: unit.deploy_prices[1])])

    def steps(self) -> tuple[Floats, Floats, Floats]:
        """Return by step and unit where it begins above the minimum, its width and its price."""
        count = max(len(unit.steps) for unit in self.units)
        ends = np.repeat(self.span[None], count, axis=0)
        prices = np.zeros(ends.shape)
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
        """Return the cost of an hour at the minimum output, without the quadratic term."""

        def cost(unit: Unit) -> float:
            kinks = sum(
                (above.price_per_mwh - below.price_per_mwh)
                * (max(unit.min_mw - below.max_mw, 0) - max(-below.max_mw, 0))
                for below, above in pairwise(unit.steps)
            )
            return unit.no_load_per_hour + unit.steps[0].price_per_mwh * unit.min_mw + kinks

        return self.priced(cost)
