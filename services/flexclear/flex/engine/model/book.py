"""The offers of all products, as the columns of one sparse model.

Each offer has a column for the MW that are activated. After them, each slot has a column for the MW
that are paid back in it. The book knows what each column injects in each operating state.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.model.capacity import Capacity
from flexclear.flex.engine.model.injections import Injections
from flexclear.flex.engine.model.offers import DUST_MW, Moves, Offers
from flexclear.flex.engine.network.states import OperatingState


class Book:
    """A column that cannot be used stays in the book, with a `most_mw` of zero."""

    def __init__(self, products: Sequence[Offers], states: Sequence[OperatingState]) -> None:
        self.products = products
        ends = np.cumsum([0, *(len(offers.quantity_mw) for offers in products)]).tolist()
        self.columns_of = dict(zip(products, map(slice, ends, ends[1:]), strict=True))
        """The columns of each product's offers."""
        self.offer_count: int = ends[-1]
        self.quantity_mw = self.joined(lambda offers, _: offers.quantity_mw)
        self.min_quantity_mw = self.joined(lambda offers, _: offers.min_quantity_mw)
        self.price_per_mwh = self.joined(lambda offers, _: offers.price_per_mwh)
        self.fee = self.joined(lambda offers, _: offers.fee)
        self.payback_factor = self.joined(lambda offers, _: offers.payback_factor)
        self.may_be_left_out: Flags = self.joined(
            lambda offers, columns: np.full(columns.stop - columns.start, offers.may_be_left_out)
        )
        self.slots = self._all_moves(lambda offers: offers.slots)
        self.most_mw: Floats = np.append(
            self.joined(lambda offers, _: offers.most_mw),
            self.joined(lambda offers, _: offers.slots.cap_mw),
        )
        self.offer_of: Integers = np.append(np.arange(self.offer_count), self.slots.offer)
        """The offer that each column belongs to."""
        self.budget_per_hour = np.inf
        self.is_above_cap: Flags = np.zeros(self.offer_count, bool)
        self.is_above_worth: Flags = np.zeros(self.offer_count, bool)
        """Both say which offers a spending limit has ruled out."""
        self.injections: dict[OperatingState, Injections] = {}
        self._place_in(states)
        with_held = any(offers.has_held_options for offers in products)
        self.capacity = Capacity.of(self.injections, len(self.most_mw), with_held)

    def joined(self, of_product: Callable[[Offers, slice], Any]) -> Any:
        """Join one array from each product, which is given with the columns of its offers."""
        return np.concatenate(
            [of_product(offers, columns) for offers, columns in self.columns_of.items()]
        )

    def of_offers(self, by_column: Any) -> Any:
        return by_column[: self.offer_count]

    def of_slots(self, by_column: Any) -> Any:
        return by_column[self.offer_count :]

    def as_columns(self, by_offer: Floats | Flags) -> Floats:
        return np.append(by_offer, np.zeros(len(self.slots.offer)))

    @property
    def is_usable(self) -> Flags:
        """Whether each offer may be bought at all."""
        return np.asarray(self.of_offers(self.most_mw) > 0)

    @property
    def needs_whole_numbers(self) -> bool:
        """Whether a MILP has to choose, as it does among offers with a minimum or a fee."""
        is_whole = self.joined(lambda offers, _: offers.needs_whole_numbers())
        return bool(is_whole[self.is_usable].any())

    @property
    def split_count(self) -> int:
        """In so many cases, by period and portfolio, the split of a usable offer is left open."""
        if not (capacity := self.capacity).has_choice.any():
            return 0
        usable_mw = capacity.use @ self.as_columns(self.is_usable)
        return int(np.count_nonzero(usable_mw * capacity.has_choice))

    def states_in_reach(self) -> Iterator[OperatingState]:
        """Yield the states in which a usable column injects anything."""
        for state, injections in self.injections.items():
            if self.most_mw[injections.columns].any():
                yield state

    def moves_of_offers(self, state: OperatingState) -> tuple[Integers, Integers, Complexes]:
        """Return the offer, the node and the MVA per MW of each move that activates in a state."""
        injections = self.injections[state]
        moves = injections.per_mw[injections.columns < self.offer_count].tocoo()
        return injections.columns[moves.row], injections.nodes[moves.col], moves.data

    def of_portfolios(self, state: OperatingState, mw: Floats) -> Complexes:
        """Return the MVA by portfolio that these MW by column order, up to its spare capacity."""
        injections = self.injections[state]
        mva = np.zeros(state.place_count - state.node_count, complex)
        if len(portfolios := injections.portfolios(state)):
            wanted = injections.at_nodes(mw)[-len(portfolios) :]
            spare_mw = self.capacity.spare_mw[self.capacity.rows[state]]
            mva[portfolios] = wanted * np.minimum(spare_mw / np.abs(wanted.real).clip(DUST_MW), 1.0)
        return mva

    def rule_out(self, columns: Integers | Flags) -> None:
        """Make these columns unusable, and with an offer also its slots."""
        self.most_mw[columns] = 0.0
        self.most_mw *= self.is_usable[self.offer_of]

    def cost_per_hour(self, mw: Floats) -> float:
        return sum(offers.cost_per_hour(mw[columns]) for offers, columns in self.columns_of.items())

    def _all_moves(self, of_product: Callable[[Offers], Moves]) -> Moves:
        return Moves(
            offer=self.joined(lambda offers, columns: columns.start + of_product(offers).offer),
            period=self.joined(lambda offers, _: of_product(offers).period),
            node=self.joined(lambda offers, _: of_product(offers).node),
            mva_per_mw=self.joined(lambda offers, _: of_product(offers).mva_per_mw),
        )

    def _place_in(self, states: Sequence[OperatingState]) -> None:
        """Put each move into the states of its period.

        A column is ruled out if one of its moves has no state, as in a period that is over, or lies
        at a node that is dead in all of them, or in a portfolio that is full. The intact states
        come first.
        """
        activations = self._all_moves(lambda offers: offers.moves)
        column = np.append(activations.offer, self.of_slots(np.arange(len(self.most_mw))))
        period = np.append(activations.period, self.slots.period)
        node = np.append(activations.node, self.slots.node)
        mva_per_mw = np.append(activations.mva_per_mw, self.slots.mva_per_mw)
        is_possible = np.zeros(len(column), bool)
        alike: dict[tuple[int, bytes], Injections] = {}
        for state in states:
            acts = np.concatenate([offers.acts_in(state) for offers in self.products])
            key = state.period, np.packbits(acts).tobytes()
            if state.contingency and key in alike:
                self.injections[state] = alike[key]
                continue
            here = np.flatnonzero(period == state.period)
            here = here[acts[self.offer_of[column[here]]]]
            is_possible[here] |= state.can_take[node[here]]
            columns, row = np.unique(column[here], return_inverse=True)
            nodes, place = np.unique(node[here], return_inverse=True)
            per_mw = sparse.csr_array((mva_per_mw[here], (row, place)), (len(columns), len(nodes)))
            self.injections[state] = alike[key] = Injections(columns, nodes, per_mw)
        self.rule_out(column[~is_possible])
