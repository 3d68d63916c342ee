"""Ordering batteries: which moves may be bought, and how the model's answer becomes awards."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import (
    Battery,
    BatteryMove,
    BatteryOutcome,
    Outcome,
    Reason,
)
from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import refuse
from flexclear.core.money import payment
from flexclear.flex.engine.model.offers import DUST_MW, Offers
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.batteries.bids import battery_faults
from flexclear.flex.engine.products.batteries.fleet import Fleet, net_mw
from flexclear.flex.engine.products.batteries.grid_view import helpful_moves, strain_ranks
from flexclear.flex.engine.products.batteries.limits import FleetLimits
from flexclear.flex.engine.products.batteries.offers import BatteryOffers
from flexclear.flex.engine.products.batteries.one_way import OneWay
from flexclear.flex.engine.products.batteries.reasons import Reasons
from flexclear.flex.engine.products.batteries.sharing import shared_pro_rata
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.solution.optimum import Optimum

_DECIMALS = 8
"""The MW of a move are rounded to so many."""


class Clearing(ProductClearing):
    _offers: BatteryOffers
    """The offers of the last search."""

    def offers(self) -> list[Offers]:
        if not self.case.batteries:
            return []
        fleet, timing = self._fleet, self._limits.timing
        is_offered = self._limits.allowed_parts() & ~self._one_way.is_barred
        is_offered[~self._is_eligible] = False
        self._offers = BatteryOffers(
            fleet, is_offered, self._strain_ranks, self._one_way, timing, self.case.horizon
        )
        return [self._offers]

    def revise_offers(self, optimum: Optimum) -> bool:
        """Runs are judged only once each battery goes one way at a time."""
        if not self.case.batteries:
            return False
        mw, limits, book = self._mw(optimum), self._limits, optimum.plan.book
        if self._one_way.revise(optimum, mw):
            return True
        is_usable = self._offers.by_part(book.is_usable[book.columns_of[self._offers]])
        usable = limits.by_resource(is_usable.sum(axis=2))
        ordered = limits.by_resource(mw.sum(axis=2))
        return limits.timing.revise(optimum, ordered, lambda resource: usable.get(resource, {}))

    def finish(self, optimum: Optimum) -> Optimum:
        if not self.case.batteries:
            return optimum
        return self._limits.timing.with_gap(self._one_way.with_gap(optimum))

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        if not self.case.batteries:
            return outcome
        fleet, limits = self._fleet, self._limits
        mw = shared_pro_rata(fleet, net_mw(self._mw(purchase.optimum)), limits.is_free)
        reasons = Reasons(self.case, fleet, self._helps, limits, self._offers, purchase)
        moves, answers = list[BatteryMove](), list[BatteryOutcome]()
        for number, battery in enumerate(fleet.batteries):
            its_moves = list(_moves(battery, mw[number]))
            moves += its_moves
            reason = None if its_moves else reasons.of(number)
            answers.append(_answer(battery, its_moves, fleet.hours, reason))
        awards = {
            "batteries": answers,
            "battery_moves": sorted(moves, key=lambda move: (move.period, move.battery)),
            "cost": outcome.cost + sum(answer.amount for answer in answers),
        }
        return outcome.model_copy(update=awards)

    @cached_property
    def _fleet(self) -> Fleet:
        """A case that was not read from tables has not been checked yet."""
        case, ids = self.case, [battery.id for battery in self.case.batteries]
        rows = range(1, len(ids) + 1)
        faults = battery_faults(rows, ids, case.batteries, case.horizon, self.network.node_of)
        refuse(fault.model_copy(update={"file": "batteries"}) for fault in faults)
        return Fleet(case, self.network)

    @cached_property
    def _is_eligible(self) -> Flags:
        """Whether each battery is offered in a firm period, at a price that the call may pay."""
        firm_periods = np.array([*self.network.firm_periods], np.intp)
        is_above_cap = [*map(self.case.spending.is_above_cap, self._fleet.price_per_mwh.tolist())]
        is_asked_for = self._fleet.is_open[:, firm_periods - 1].any(axis=1)
        return np.asarray(is_asked_for & ~np.array(is_above_cap))

    @cached_property
    def _helps(self) -> Flags:
        flows = {state: self.network.before[state] for state in self.network.states}
        return helpful_moves(flows, self._fleet, self.case.options.least_effect)

    @cached_property
    def _strain_ranks(self) -> Floats:
        return strain_ranks(self.network, self._fleet)

    @cached_property
    def _limits(self) -> FleetLimits:
        return FleetLimits(self.case, self._fleet, self.deadline)

    @cached_property
    def _one_way(self) -> OneWay:
        return OneWay(self._fleet, self._helps, self.case.options.gap, self.deadline)

    def _mw(self, optimum: Optimum) -> Floats:
        """Return the MW by part, without the solver's dust."""
        mw = optimum.activation_mw(self._offers)
        return self._offers.by_part(mw * (mw > DUST_MW))


def _moves(battery: Battery, mw_by_period: Floats) -> Iterator[BatteryMove]:
    for period, mw in enumerate(mw_by_period.round(_DECIMALS).tolist(), start=1):
        if mw:
            yield BatteryMove(battery=battery.id, period=period, mw=mw)


def _answer(
    battery: Battery, moves: list[BatteryMove], hours: float, reason: Reason | None
) -> BatteryOutcome:
    discharges = [move.mw for move in moves if move.mw > 0]
    return BatteryOutcome(
        battery=battery.id,
        aggregator=battery.aggregator,
        bus=battery.bus,
        discharged_mwh=round(hours * sum(discharges), _DECIMALS),
        charged_mwh=round(hours * sum(-move.mw for move in moves if move.mw < 0), _DECIMALS),
        price_per_mwh=battery.price_per_mwh,
        amount=sum((payment(mw, hours, battery.price_per_mwh) for mw in discharges), Decimal(0)),
        reason=reason,
    )
