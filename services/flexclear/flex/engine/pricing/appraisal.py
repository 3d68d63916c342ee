"""A finished firm purchase, with what each product needs to award its bids and explain the rest."""

from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.pricing.valuation import Valuation
from flexclear.flex.engine.solution.optimum import Optimum

HALF_A_CENT = 0.005
NEARLY_REACHED = 0.01
"""A limit with fewer points of headroom counts as reached."""


class Appraisal:
    """Its arrays are by offer of the book."""

    def __init__(self, network: Network, optimum: Optimum) -> None:
        self.network, self.optimum = network, optimum
        self.plan, self.book = optimum.plan, optimum.plan.book
        self.after, self.valuation = optimum.after(network), Valuation(network, optimum)

    @cached_property
    def margin_per_mwh(self) -> Floats:
        """What the relief of each offer is worth at the shadow prices, less its price."""
        charges = self.plan.charges_at(self.valuation.cut_prices)
        return np.asarray(-self.book.of_offers(charges.credited) - self.book.price_per_mwh)

    @property
    def room_to_activate_mw(self) -> Floats:
        """How much more of each offer the limits leave room for, without its payback."""
        return np.asarray(self.book.of_offers(self._room_mw))

    @cached_property
    def room_to_pay_back_mw(self) -> Floats:
        """How much more payback the limits leave room for, in all slots of each offer."""
        book = self.book
        by_slot = book.of_slots(np.minimum(self._room_mw, book.most_mw))
        return np.bincount(book.slots.offer, by_slot, book.offer_count).astype(float)

    @cached_property
    def _room_mw(self) -> Floats:
        """The further MW of each column at which the first cut is reached."""
        room = np.full(len(self.book.most_mw), np.inf)
        for state, solved in self.plan.states.items():
            if flow := self.after[state]:
                headroom = -flow.excess[solved.cuts.limit]
                headroom[headroom < NEARLY_REACHED] = 1e-20  # That is none, but can be divided by.
                effects = solved.cuts.effects(self.book)
                share_per_mw = (effects.per_mw / headroom).max(axis=1, initial=1e-15)
                room[effects.columns] = np.minimum(room[effects.columns], 1 / share_per_mw)
        return room
