"""Why a battery was not used.

A *cycle* is a move that relieves a congestion, with one in another period that makes up for it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Reason
from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.pricing.appraisal import HALF_A_CENT, Appraisal
from flexclear.flex.engine.products.batteries.fleet import DOWN, UP, Fleet
from flexclear.flex.engine.products.batteries.grid_view import helpful_moves
from flexclear.flex.engine.products.batteries.limits import FleetLimits
from flexclear.flex.engine.products.batteries.offers import BatteryOffers

_SLIVER_MW = 1e-5
"""Less room than this on the grid is none."""


@dataclass
class Reasons:
    """Its arrays are by way, as in `fleet`."""

    case: FlexCase
    fleet: Fleet
    helps: Flags
    limits: FleetLimits
    offers: BatteryOffers
    purchase: Appraisal

    def of(self, number: int) -> Reason:
        """Give the first reason that holds for the battery at this place."""
        fleet, limits, spending = self.fleet, self.limits, self.case.spending
        firm_periods = np.array([*self.purchase.network.firm_periods], np.intp)
        if not fleet.is_open[number, firm_periods - 1].any():
            return "not_called_for"
        if limits.is_shared[number]:
            return "shared_resource"
        if spending.is_above_cap(fleet.price_per_mwh[number]):
            return "above_price_cap"
        if not (self.helps[number] & fleet.is_open[number]).any():
            return "no_effect"
        has_power = fleet.most_mw[number].any(axis=1)
        if not self._cycles(number, has_power).any():
            return "cannot_cycle"
        if not self._cycles(number, is_possible := self._is_allowed[number]).any():
            return "run_limits"
        if not self._cycles(number, is_possible := is_possible & ~self._is_unworthy[number]).any():
            return "above_relief_worth"
        if not (self.helps[number] & is_possible & self._has_room[number]).any():
            return "causes_violation"
        if not (cycles := self._cycles(number, is_possible & self._has_room[number])).any():
            return "cannot_cycle"
        return self._why_outbid(number, cycles)

    def _why_outbid(self, number: int, cycles: Flags) -> Reason:
        """The battery has these cycles, so it has lost on money or on its timing."""
        price, lessens = self.fleet.price_per_mwh[number], self._is_needed[number]
        is_needed = (cycles & (lessens[UP, :, None] | lessens[DOWN])).any()
        if is_needed and price > 0 and self._is_budget_spent:
            return "over_budget"
        worth = self._worth_per_mwh[number]
        margins = worth[UP, :, None] + worth[DOWN] / self.fleet.efficiency[number] - price
        if not is_needed and margins[cycles].max() < -HALF_A_CENT:
            return "too_dear"
        return "run_limits" if self.limits.has_timing[number] else "displaced"

    def _cycles(self, number: int, is_possible: Flags) -> Flags:
        """Say by period of discharge and of charge which cycles the battery's charge allows."""
        fleet, helps = self.fleet, self.helps[number]
        empty = np.append(0, np.cumsum(fleet.least_mwh[number] > -DUST_MW))[:-1]
        full = np.append(0, np.cumsum(fleet.most_mwh[number] < DUST_MW))[:-1]
        periods = np.arange(fleet.period_count)
        discharges_first = (periods[:, None] < periods) & (empty[:, None] == empty)
        charges_first = (periods[:, None] > periods) & (full[:, None] == full)
        can_move = is_possible[UP, :, None] & is_possible[DOWN]
        relieves = helps[UP, :, None] | helps[DOWN]
        return np.asarray((discharges_first | charges_first) & can_move & relieves)

    @cached_property
    def _is_allowed(self) -> Flags:
        is_allowed = self.limits.allowed_parts(with_patterns=False) & (self.fleet.most_mw > 0)
        return np.asarray(is_allowed.any(axis=2))

    @cached_property
    def _is_unworthy(self) -> Flags:
        return self._in_any_part(self.purchase.book.is_above_worth)

    @cached_property
    def _has_room(self) -> Flags:
        """A move in a period without a flow, or at a dead bus, has no room either."""
        purchase = self.purchase
        is_cramped = ~purchase.book.is_usable | (purchase.room_to_activate_mw < _SLIVER_MW)
        return ~self._in_any_part(is_cramped)

    @cached_property
    def _is_needed(self) -> Flags:
        """Whether a move would lessen a violation that remains."""
        return helpful_moves(self.purchase.after, self.fleet, self.case.options.least_effect)

    @cached_property
    def _worth_per_mwh(self) -> Floats:
        """What the headroom that a move frees is worth at the shadow prices."""
        purchase, columns = self.purchase, self.purchase.book.columns_of[self.offers]
        worth = self.offers.by_part(
            (purchase.margin_per_mwh + purchase.book.price_per_mwh)[columns]
        )
        offers = self.offers.by_part(np.ones(len(self.offers.quantity_mw))).sum(axis=2)
        return np.asarray(worth.sum(axis=2) / np.maximum(offers, 1))

    @cached_property
    def _is_budget_spent(self) -> bool:
        columns = self.purchase.book.columns_of[self.offers]
        paid = np.flatnonzero(self.offers.price_per_mwh > 0)
        return bool(len(paid)) and self.purchase.is_over_budget(columns.start + int(paid[0]))

    def _in_any_part(self, by_offer_of_the_book: Flags) -> Flags:
        mine = by_offer_of_the_book[self.purchase.book.columns_of[self.offers]]
        return np.asarray(self.offers.by_part(mine).any(axis=2))
