"""Tariffs or incentives as variables of the commitment model, with the incentive's cost (5)."""

from collections.abc import Iterator

import numpy as np

from flexclear.contracts.iso.tariffs import BusTerms, Optimisation, Programme, Rates
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.iso.engine.tariffs.demand import Demand

_DECIMALS = 10
"""The best rates often leave a unit or a line exactly full, so they must not be rounded further."""
_SAMPLES = 8
"""Each segment is sampled so often, to find the approximation's worst error."""


class RateChoice:
    """A level is a rate that several periods share. A zone is the buses that share their levels."""

    def __init__(self, demand: Demand, request: Optimisation) -> None:
        self._demand, self._request, clock = demand, request, demand.clock
        self._is_incentive = request.kind == "emergency"
        self._fixed = Programme(
            name=request.name,
            kind=request.kind,
            tariff_per_mwh=request.tariff_per_mwh,
            incentive_per_mwh=request.incentive_per_mwh,
        )
        self._tariff, self._incentive = demand.rates(self._fixed)
        self._rise = self._tariff - demand.base_tariff + self._incentive
        self._neutral = 0.0 if self._is_incentive else demand.base_tariff
        self._periods = self._level_periods()
        self._members = np.ones((1, len(demand.buses)), bool)
        if request.scope == "nodal":
            responsive = sorted(
                {row for segment in demand.segments for row in segment.rows.tolist()}
            )
            self._members = np.equal.outer(responsive, np.arange(len(demand.buses)))
        least, most = (
            clock.by_period(rates, 0.0) for rates in (request.min_per_mwh, request.max_per_mwh)
        )
        self._least = np.array([least[periods].max() for periods in self._periods])
        self._most = np.array([most[periods].min() for periods in self._periods])

        self._levels = self._incentive_cost = constant(0.0)
        self.worst_error = 0.0

    def problems(self) -> Iterator[str]:
        if not self._demand.segments:
            yield "no load is responsive, so there is nothing to optimise"
        if (self._least > self._most).any():
            yield "min_per_mwh should not exceed max_per_mwh"
        if self._is_incentive and self._least.min() < 0:
            yield "min_per_mwh should not be a negative incentive"
        _, shares, limit = self._bill_limits()
        if (shares @ self._least > limit + 1e-9).any():
            yield "even min_per_mwh makes a bill rise by more than max_bill_rise"

    def add_to(self, model: Formulation) -> Linear:
        """Add the rates and the load's response, and return its change by bus and period.

        A bus's mean tariff is at most the limit on bills. Responsive load is its base times one
        plus the elasticity times the rise in price, and a fixed incentive is paid for each MW below
        it.
        """
        demand, zones = self._demand, len(self._members)
        if self._is_incentive:
            self._add_incentive(model)
        else:
            self._levels = model.variables("tariff", np.tile(self._most, (zones, 1)), self._least)
            owners, shares, limit = self._bill_limits()
            model.require("bill_neutrality", (self._levels[owners] * shares).sum(-1) <= limit)
        change = constant(np.zeros(demand.base_mw.shape))
        for at, segment in enumerate(demand.segments):
            moves = self._levels[self._members[:, segment.rows].argmax(axis=0)] - self._neutral
            factor = (moves[:, None] * (segment.per_price @ self._periods.T)).sum(-1)
            factor += segment.factor(self._rise)
            # A variable of its own keeps the long sum out of every row that has the load.
            mw = model.variables(f"responsive_load_{at}", np.where(segment.mw > 0, np.inf, 0.0))
            model.require(f"response_{at}", mw.equals(segment.mw * factor))
            change += (mw - segment.mw).grouped(0, segment.rows, len(demand.buses))
            if (incentive := self._incentive[segment.rows]).any():
                reduced = model.variables(f"reduction_{at}", segment.mw * (incentive > 0))
                model.require(f"reduced_{at}", reduced >= segment.mw - mw, where=incentive > 0)
                model.pay(paid := demand.hours * incentive * reduced)
                self._incentive_cost += paid.sum(0).sum(0)
        return change

    def incentive_cost(self, point: Floats) -> float:
        """Return the cost of the incentives as the model approximates it."""
        return float(self._incentive_cost.at(point))

    def programme(self, point: Floats) -> Programme:
        levels = self._levels.at(point).clip(self._least, self._most).round(_DECIMALS) + 0.0
        name = "incentive_per_mwh" if self._is_incentive else "tariff_per_mwh"
        rates = [self._written(zone_levels @ self._periods) for zone_levels in levels]
        if self._request.scope == "uniform":
            return self._fixed.model_copy(update={name: rates[0]})
        buses = (self._demand.buses[members.argmax()] for members in self._members)
        local = [
            BusTerms(bus=bus, **{name: zone_rates})
            for bus, zone_rates in zip(buses, rates, strict=True)
        ]
        return self._fixed.model_copy(update={"buses": local})

    def _level_periods(self) -> Flags:
        """Mark the periods that each level applies to."""
        groups = np.array(self._demand.clock.groups)
        is_named = np.isin(groups, self._request.groups)
        flags = {
            "time_of_use": np.equal.outer(np.unique(groups), groups),
            "critical_peak": np.array([is_named, ~is_named]),
            "real_time": np.eye(len(groups), dtype=bool),
            "emergency": is_named[None],
        }[self._request.kind]
        return np.asarray(flags[flags.any(axis=1)])

    def _written(self, by_period: Floats) -> Rates:
        rates: list[float] = by_period.tolist()
        groups = self._demand.clock.groups
        return rates if self._request.kind == "real_time" else dict(zip(groups, rates, strict=True))

    def _bill_limits(self) -> tuple[Integers, Floats, float]:
        """Return each limited bus's zone, its share of energy by level, and the highest mean."""
        load, rise = self._demand.base_mw.clip(0), self._request.max_bill_rise
        applies = rise is not None and not self._is_incentive
        zones, rows = np.nonzero(self._members & load.any(axis=1) & applies)
        shares = load[rows] @ self._periods.T / load[rows].sum(axis=1, keepdims=True)
        return zones, shares, (1 + (rise or 0)) * self._demand.base_tariff

    def _add_incentive(self, model: Formulation) -> None:
        """An incentive is the sum of the segments that are filled, each of which has a cost."""
        count, least = self._request.segments, self._least[0]
        tops = np.minimum(self._most[0], self._highest_incentives()).clip(least)
        fine = least + np.linspace(0, 1, count * _SAMPLES + 1)[:, None] * (tops - least)
        exact = np.array([self._exact_costs(levels) for levels in fine]).T
        widths = ((tops - least) / count)[:, None]
        # The solver fills the cheapest segments first, also where the cost is not convex.
        steps = np.sort(np.diff(exact[:, ::_SAMPLES]))
        drawn = exact[:, :1] + np.repeat(steps / _SAMPLES, _SAMPLES, axis=1).cumsum(axis=1)
        self.worst_error = float(abs(drawn - exact[:, 1:]).max(axis=1).sum())
        filled = model.variables("incentive_segment", np.ones(steps.shape))
        self._levels = (widths * filled).sum(-1)[:, None] + least
        self._incentive_cost = ((steps * filled).sum(-1) + exact[:, 0]).sum(0)
        model.pay(self._incentive_cost)

    def _highest_incentives(self) -> Floats:
        """Return by zone the level at which a class has no responsive load left."""
        highest = np.full(len(self._demand.buses), np.inf)
        for segment in self._demand.segments:
            fall = -segment.per_price @ self._periods[0] * (segment.mw > 0)
            room = np.divide(
                segment.factor(self._rise), fall, np.full(fall.shape, np.inf), where=fall > 0
            )
            highest[segment.rows] = np.minimum(highest[segment.rows], room.min(axis=1))
        return np.array([highest[members].min() for members in self._members])

    def _exact_costs(self, levels: Floats) -> Floats:
        incentive = np.outer(levels @ self._members, self._periods[0])
        paid = self._demand.react(self._tariff, incentive).incentive_cost
        return np.asarray(self._members @ paid.sum(axis=1))
