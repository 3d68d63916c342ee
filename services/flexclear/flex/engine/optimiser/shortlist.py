"""Column generation: a large book's model holds only the offers and slots that may matter.

It starts with each broken limit's merit order, and for each offer a period with ample room for its
payback. More are listed where the last plan's shadow prices show that they would do better.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.book import DUST_MW, Book
from flexclear.flex.engine.optimiser.cuts import Cuts
from flexclear.flex.engine.optimiser.model import Plan, Region
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network
from flexclear.flex.engine.optimiser.traces import TraceGuard

MOST_COLUMNS = {False: 20_000, True: 1_000}
"""Of a book that needs no shortlist, by whether the grid is large."""

_COVER = 1.5  # times a limit's excess, which its first offers can relieve
_ROOMY_SHARE = 1 / 3  # of an offer's slots
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers
_LEAST_SAVING = 2e-3  # per MWh, which is more than the tie-breakers weigh
_LEAST_RELIEF = 1e-4  # points per MW
_CLOSE = 0.1  # the share of its price by which an offer may miss, and be listed with the others
_FAR, _PRUNING_ROUNDS = 0.3, 3
_NEVER = 1e30
_GOOD_ENOUGH = 2e-4  # the share of the cost, or of the violation, that is not worth another round
_INERTIA = (0.001, 0.003, 0.01, 0.03)  # as shares of a price, round by round


def is_worth_shortlisting(network: Network, book: Book) -> bool:
    columns = len(book.members) + len(book.slot_offer)
    return book.option is None and columns > MOST_COLUMNS[network.is_large]


class Shortlist:
    def __init__(self, network: Network, book: Book, flows: Mapping[int, Flow], cuts: Cuts) -> None:
        self._book = book
        self._offers = _merit_order(book, cuts) | (book.price_per_mwh <= 0) | (book.profile >= 0)
        strain = np.zeros((network.period_count, network.node_count), complex)
        landing = np.unique(book.slot_period).tolist()
        for period, by_node in zip(
            landing,
            network.each(lambda period: network.strain(flows[period]), landing),
            strict=True,
        ):
            strain[period] = by_node
        by_slot = _per_mw(book.payback_mva, strain[book.site_period, book.site_node])
        rank = _ranks(book.slot_offer, by_slot)
        # Offers take turns among their roomy periods, or all would crowd into the roomiest.
        roomy = np.ceil(_ROOMY_SHARE * np.bincount(book.slot_offer))[book.slot_offer]
        turn = np.floor(book.slot_offer * _GOLDEN % 1 * roomy)
        self._preference: Floats = np.where(rank < roomy, (rank - turn) % roomy, rank)
        owed = (book.payback_factor * book.quantity_mw)[book.slot_offer]
        self._needed: Floats = np.ceil(owed / book.slot_cap_mw - 1e-9)
        """By slot, how many its offer needs."""
        self._slots: Flags = self._preference < self._needed

    def confine(self, region: Region, last: Plan | None, round_number: int) -> Region:
        """Leaving the last plan costs a little more each round, so that near ties settle."""
        book, (least, most) = self._book, region.activation_mw
        bias = np.zeros(len(most)), 1e-5 * self._preference
        if last:
            inertia = _inertia(round_number) * (np.abs(book.price_per_mwh) + 1)
            is_full = last.activation_mw >= book.quantity_mw - DUST_MW
            bias = (
                inertia * (1.0 * (last.activation_mw <= DUST_MW) - is_full),
                bias[1] + inertia[book.slot_offer] * (last.payback_mw <= DUST_MW),
            )
        is_listed = self._slots & self._offers[book.slot_offer]
        return replace(
            region,
            activation_mw=(least, most * self._offers),
            payback_mw=(region.payback_mw[0], region.payback_mw[1] * is_listed),
            bias=bias,
        )

    def extend(self, plan: Plan, region: Region, round_number: int, guard: TraceGuard) -> bool:
        """List what would improve this plan of the region. True if there was enough of that."""
        book, enough = self._book, _GOOD_ENOUGH * abs(plan.cost_per_hour)
        worth_moving = _LEAST_SAVING + 2 * _inertia(round_number) * np.abs(book.price_per_mwh)
        tiny = np.full(len(book.members), _LEAST_RELIEF)
        less_violation = plan.relief_price.any() and self._list(
            plan,
            region,
            guard.charges(plan.cuts, plan.relief_price),
            0 * tiny,
            tiny,
            _GOOD_ENOUGH * plan.violation + TOLERANCE / 10,
        )
        charges = guard.charges(plan.cuts, plan.shadow_price)
        less_cost = self._list(plan, region, charges, book.price_per_mwh, worth_moving, enough)
        if round_number < _PRUNING_ROUNDS and not plan.relief_price.any():
            self._prune(plan, region, charges)
        return bool(less_violation or less_cost)

    def _prune(self, plan: Plan, region: Region, charges: tuple[Floats, Floats]) -> None:
        """Strike off what is far from being used, as much is after the first plan's high prices."""
        book, (by_offer, by_slot) = self._book, charges
        cheapest = np.where(book.payback_factor > 0, _NEVER, 0.0)
        np.minimum.at(cheapest, book.slot_offer[self._slots], by_slot[self._slots])
        loss = book.price_per_mwh + by_offer + book.payback_factor * cheapest
        is_used = (plan.activation_mw > DUST_MW) | (region.activation_mw[0] > 0)
        self._offers &= is_used | (book.profile >= 0) | (loss <= _FAR * np.abs(book.price_per_mwh))

    def _list(
        self,
        plan: Plan,
        region: Region,
        charges: tuple[Floats, Floats],
        bids: Floats,
        least: Floats,
        enough: float,
    ) -> bool:
        """Gains of less than `least` per MW, or `enough` in all, do not count."""
        book, by_offer, by_slot = self._book, bids + charges[0], charges[1]
        is_open = ~(self._slots & self._offers[book.slot_offer])
        cheapest = np.where((book.payback_factor > 0) | self._offers, _NEVER, 0.0)
        np.minimum.at(cheapest, book.slot_offer[is_open], by_slot[is_open])
        by_buying = -by_offer - np.where(book.payback_factor > 0, book.payback_factor, 1) * cheapest
        unsold = region.activation_mw[1] - plan.activation_mw
        gains = by_buying * unsold * ((by_buying > least) & (unsold > DUST_MW))
        used = np.flatnonzero(plan.payback_mw > DUST_MW)
        owner = book.slot_offer[used]
        by_moving = by_slot[used] - cheapest[owner]
        np.add.at(gains, owner, by_moving * plan.payback_mw[used] * (by_moving > least[owner]))
        if gains.sum() <= enough:
            return False
        rising = (gains > 0) | (~self._offers & (by_buying > -_CLOSE * np.abs(bids)))
        slots = np.flatnonzero(is_open & rising[book.slot_offer])
        owner = book.slot_offer[slots]
        level = ((by_slot[slots] - cheapest[owner]) / least[owner]).round()
        rank = _ranks(owner, self._preference[slots], level)
        self._slots[slots[rank < self._needed[slots] + self._offers[owner]]] = True
        self._offers |= rising
        return True


def _inertia(round_number: int) -> float:
    return _INERTIA[min(max(round_number - 1, 0), len(_INERTIA) - 1)]


def _merit_order(book: Book, cuts: Cuts) -> Flags:
    """The offers that relieve a broken limit most cheaply, until they more than cover it."""
    chosen = np.zeros(len(book.members), bool)
    site = book.activation_mva.indices[: (book.profile < 0).sum()]  # a block has one entry
    for period, per_mva in cuts.per_mva.items():
        rows, offers = cuts.rows(period), np.flatnonzero(book.site_period[site] == period)
        broken = cuts.constant[rows] > 0
        gradients = per_mva[broken][:, site[offers] - book.sites(period).start]
        relief = -(gradients * book.activation_mva.data[offers].conj()).real
        is_credited = relief > cuts.least_relief[rows][broken, None]
        relief = np.where(is_credited, relief, 1e-12)
        per_point = book.price_per_mwh[offers] / relief
        order = np.argsort(per_point, axis=1, kind="stable")
        points = np.take_along_axis(relief * book.quantity_mw[offers], order, axis=1)
        is_needed = points.cumsum(axis=1) - points < _COVER * cuts.constant[rows][broken, None]
        is_needed &= np.take_along_axis(is_credited, order, axis=1)
        chosen[offers[order[is_needed]]] = True
    return chosen


def _ranks(groups: Integers, *keys: Floats) -> Integers:
    """Each item's place in its group, by the last key first. The groups are sorted."""
    ranks = np.empty(len(groups), np.intp)
    ranks[np.lexsort((*keys, groups))] = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return ranks


def _per_mw(mva: Complexes, by_site: Complexes) -> Floats:
    return np.asarray((mva.T @ by_site.conj()).real)
