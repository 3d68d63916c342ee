"""Column generation: the model of a large book holds only the offers and slots that may matter.

At first each broken limit's cheapest offers are *listed*, each with a period that has ample room
for its payback. More are listed when the last plan's shadow prices show that they would do better.
The search ends only when no offer or slot that is left out would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.powerflow.newton import MOST_SMALL_NODES
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import PER_PLACE_IN_WINDOW, TIE_BREAKER_CEILING, Plan, Region
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.solution.targets import PRECISION
from flexclear.flex.engine.solution.trace_guard import TraceGuard

MOST_CELLS = 8_000_000
"""Columns times nodes. A smaller book is solved faster as a whole."""

# The first list.
_FIRST_COVER = 1.5
"""The first offers for a limit can relieve so many times its excess."""
_ROOMY_SHARE = 1 / 3
"""This share of an offer's slots, those that strain the grid least, counts as roomy."""
_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Its multiples spread evenly between whole numbers."""

# Listing more, and striking off.
_LEAST_POINTS_PER_MW = 1e-4
_GOOD_ENOUGH = 2e-4
"""A gain of this share of the cost, or of the violation, is not worth another round."""
_CLOSE = 0.1
"""An offer that misses by only this share of its price is listed along with those that gain."""
_FAR, _PRUNING_ROUNDS = 0.3, 3
"""An offer that misses by this share of its price is struck off, in so many first rounds."""
_INERTIA = (0.001, 0.001, 0.003, 0.01, 0.03)
"""Round by round, the share of its price that leaving the last plan costs, so that ties settle."""
_PROHIBITIVE_PRICE = 1e30


def is_worth_generating_columns(network: Network, book: Book) -> bool:
    cells = int(np.count_nonzero(book.most_mw)) * max(network.node_count, MOST_SMALL_NODES)
    return cells > MOST_CELLS and bool(book.may_be_left_out.any())


class ColumnGeneration:
    def __init__(
        self,
        network: Network,
        book: Book,
        flows: Mapping[OperatingState, Flow],
        cuts: Sequence[Cuts],
    ) -> None:
        self._book, self._debtor = book, book.slots.offer
        """A slot's *debtor* is the offer whose payback it takes."""
        self._must_stay = ~book.may_be_left_out
        self._offers = _first_offers(book, cuts) | (book.price_per_mwh <= 0) | self._must_stay
        self._preference = _slot_preferences(network, book, flows)
        cap_mw = book.of_slots(book.most_mw)
        self._is_usable_slot = cap_mw > 0
        owed_mw = (book.payback_factor * book.quantity_mw)[self._debtor]
        self._slots_needed: Floats = np.ceil(owed_mw / np.where(cap_mw, cap_mw, np.inf) - 1e-9)
        """By slot, how many slots its offer needs to take all its payback."""
        self._slots: Flags = self._preference < self._slots_needed

    def confine(self, region: Region, last: Plan | None = None, round_number: int = 0) -> Region:
        """Narrow the region to the listed columns, and let ties favour the last plan."""
        book = self._book
        for_offers = book.of_offers(region.tie_breakers)
        for_slots = PER_PLACE_IN_WINDOW * self._preference
        if last:
            inertia = _inertia(round_number) * (np.abs(book.price_per_mwh) + 1)
            is_full = last.activation_mw >= book.quantity_mw - DUST_MW
            for_offers = for_offers + inertia * (1.0 * (last.activation_mw <= DUST_MW) - is_full)
            for_slots = for_slots + inertia[self._debtor] * (last.payback_mw <= DUST_MW)
        is_listed = np.append(self._offers, self._listed_slots())
        tie_breakers = np.append(for_offers, for_slots)
        return replace(region, most_mw=region.most_mw * is_listed, tie_breakers=tie_breakers)

    def extend(self, plan: Plan, region: Region, round_number: int, guard: TraceGuard) -> bool:
        """List what would improve this plan of the region, and say whether there was any."""
        book, lessens_violation = self._book, False
        if plan.has_scarce_limits:
            relief_prices = {state: solved.relief_price for state, solved in plan.states.items()}
            in_points = plan.charges_at(relief_prices, plan.crowding_relief)
            lessens_violation = self._list_gainful(
                plan,
                region,
                charges=guard.as_modelled(plan, in_points),
                prices=plan.budget_relief_price * book.price_per_mwh,
                least_per_mw=np.full(book.offer_count, _LEAST_POINTS_PER_MW),
                least_in_all=_GOOD_ENOUGH * plan.violation + PRECISION,
            )
        charges = guard.as_modelled(plan, plan.charges)
        lessens_cost = self._list_gainful(
            plan,
            region,
            charges,
            prices=(1 + plan.budget_price) * book.price_per_mwh,
            least_per_mw=TIE_BREAKER_CEILING
            + 2 * _inertia(round_number) * np.abs(book.price_per_mwh),
            least_in_all=_GOOD_ENOUGH * abs(plan.cost_per_hour),
        )
        if round_number < _PRUNING_ROUNDS and not plan.has_scarce_limits:
            self._prune(plan, region, charges)
        return lessens_violation or lessens_cost

    def _listed_slots(self) -> Flags:
        return np.asarray(self._slots & self._offers[self._debtor])

    def _prune(self, plan: Plan, region: Region, charges: Floats) -> None:
        """Strike off what is far from being used, as much is after the first plan's high prices."""
        book = self._book
        cheapest_slot = np.where(book.payback_factor > 0, _PROHIBITIVE_PRICE, 0.0)
        np.minimum.at(cheapest_slot, self._debtor[self._slots], book.of_slots(charges)[self._slots])
        loss = book.price_per_mwh + book.of_offers(charges) + book.payback_factor * cheapest_slot
        is_used = (plan.activation_mw > DUST_MW) | (book.of_offers(region.least_mw) > 0)
        self._offers &= is_used | self._must_stay | (loss <= _FAR * np.abs(book.price_per_mwh))

    def _list_gainful(
        self,
        plan: Plan,
        region: Region,
        charges: Floats,
        prices: Floats,
        least_per_mw: Floats,
        least_in_all: float,
    ) -> bool:
        """List the offers that would gain at these charges, by being bought or by another slot."""
        book, debtor, slot_charge = self._book, self._debtor, self._book.of_slots(charges)
        is_unlisted, owes = self._is_usable_slot & ~self._listed_slots(), book.payback_factor > 0
        # A listed offer without payback has nothing to gain, since the model has it already.
        cheapest_slot = np.where(owes | self._offers, _PROHIBITIVE_PRICE, 0.0)
        np.minimum.at(cheapest_slot, debtor[is_unlisted], slot_charge[is_unlisted])
        for_payback = np.where(owes, book.payback_factor, 1) * cheapest_slot
        by_buying = -(prices + book.of_offers(charges) + for_payback)
        unsold_mw = book.of_offers(region.most_mw - plan.mw)
        gains = by_buying * unsold_mw * ((by_buying > least_per_mw) & (unsold_mw > DUST_MW))
        used = np.flatnonzero(plan.payback_mw > DUST_MW)
        by_moving = slot_charge[used] - cheapest_slot[debtor[used]]
        by_moving *= by_moving > least_per_mw[debtor[used]]
        np.add.at(gains, debtor[used], by_moving * plan.payback_mw[used])
        if gains.sum() <= least_in_all:
            return False
        is_gainful = (gains > 0) | (~self._offers & (by_buying > -_CLOSE * np.abs(prices)))
        # Each gets its cheapest slots, the roomier first among equals. A listed one gets one extra.
        slots = np.flatnonzero(is_unlisted & is_gainful[debtor])
        offer = debtor[slots]
        price_level = ((slot_charge[slots] - cheapest_slot[offer]) / least_per_mw[offer]).round()
        rank = _ranks(offer, self._preference[slots], price_level)
        self._slots[slots[rank < self._slots_needed[slots] + self._offers[offer]]] = True
        self._offers |= is_gainful
        return True


def _inertia(round_number: int) -> float:
    return _INERTIA[min(round_number, len(_INERTIA) - 1)]


def _first_offers(book: Book, all_cuts: Sequence[Cuts]) -> Flags:
    """Choose the offers that relieve a broken limit most cheaply, until they more than cover it."""
    is_chosen = np.zeros(book.offer_count, bool)
    is_usable_offer = np.append(book.is_usable, np.zeros(len(book.slots.offer), bool))
    for cuts in all_cuts:
        is_broken = cuts.constant > 0
        effects = cuts.effects(book, is_usable_offer, is_broken)
        offers, has_credit = effects.columns, -effects.per_mw > cuts.least_relief_per_mw[is_broken]
        relief = np.where(has_credit, -effects.per_mw, 1e-12)
        merit_order = np.argsort(book.price_per_mwh[offers, None] / relief, axis=0, kind="stable")
        points = np.take_along_axis(relief * book.quantity_mw[offers, None], merit_order, axis=0)
        is_needed = points.cumsum(axis=0) - points < _FIRST_COVER * cuts.constant[is_broken]
        is_needed &= np.take_along_axis(has_credit, merit_order, axis=0)
        is_chosen[offers[merit_order[is_needed]]] = True
    return is_chosen


def _slot_preferences(network: Network, book: Book, flows: Mapping[OperatingState, Flow]) -> Floats:
    """Rank each offer's slots from 0, so that those come first which strain the grid least."""
    strain = np.zeros(len(book.most_mw))
    for state, by_node in network.each(lambda state: flows[state].strain(), flows).items():
        injections = book.injections[state]
        strain[injections.columns] += (injections.per_mw @ by_node[injections.nodes].conj()).real
    debtor, is_usable = book.slots.offer, book.of_slots(book.most_mw) > 0
    rank = _ranks(debtor, np.where(is_usable, book.of_slots(strain), np.inf))
    # Offers take turns among their roomy periods, or all would crowd into the roomiest.
    roomy_count = np.ceil(_ROOMY_SHARE * np.bincount(debtor, is_usable)).clip(1)[debtor]
    turn = np.floor(debtor * _GOLDEN_RATIO % 1 * roomy_count)
    return np.where(rank < roomy_count, (rank - turn) % roomy_count, rank)


def _ranks(groups: Integers, *keys: Floats) -> Integers:
    """Return each row's place within its group, by the last key first. The groups are sorted."""
    ranks = np.empty(len(groups), np.intp)
    ranks[np.lexsort((*keys, groups))] = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return ranks
