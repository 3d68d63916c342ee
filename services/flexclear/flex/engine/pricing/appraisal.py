"""A finished firm purchase, with what each product needs to award its bids and explain the rest."""

from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.flex.engine.case import Duties
from flexclear.flex.engine.pricing.valuation import Valuation
from flexclear.flex.engine.solution.fault_generation import SecurePurchase

HALF_A_CENT = 0.005
NEARLY_REACHED = 0.01
"""A limit with fewer points of headroom counts as reached."""
_SPENT = 1e-3
"""A budget of which less than this share is left counts as spent."""


class Appraisal:
    """Its arrays are by offer of the book."""

    def __init__(self, bought: SecurePurchase, duties: Duties) -> None:
        self.network, self.optimum = network, optimum = bought.network, bought.optimum
        self.faults_before, self.faults_after, self.duties = bought.before, bought.after, duties
        self.plan, self.book = optimum.plan, optimum.plan.book
        self.after, self.valuation = optimum.after(network), Valuation(network, optimum)

    @cached_property
    def margin_per_mwh(self) -> Floats:
        """What the relief of each offer is worth at the shadow prices, less its price."""
        charges = self.plan.charges_at(self.valuation.cut_prices)
        return np.asarray(-self.book.of_offers(charges.credited) - self.book.price_per_mwh)

    @cached_property
    def budget_left_per_hour(self) -> float:
        return self.book.budget_per_hour - self.plan.cost_per_hour

    def is_over_budget(self, offer: int) -> bool:
        """Say whether the budget has no room for the least of an offer that would matter."""
        book = self.book
        least = book.price_per_mwh[offer] * book.min_quantity_mw[offer]
        is_spent = self.budget_left_per_hour < least + HALF_A_CENT + _SPENT * book.budget_per_hour
        return bool(book.price_per_mwh[offer] > 0 and book.budget_per_hour < np.inf and is_spent)

    @property
    def room_to_activate_mw(self) -> Floats:
        """How much more of each offer the limits leave room for, without its payback."""
        return np.asarray(self.book.of_offers(self._room_mw))

    @cached_property
    def room_to_pay_back_mw(self) -> Floats:
        """How much more payback the limits leave room for, in all slots of each offer."""
        book = self.book
        by_slot = book.of_slots(np.min([self._room_mw, book.most_mw, self.capacity_left_mw], 0))
        return np.bincount(book.slots.offer, by_slot, book.offer_count).astype(float)

    @cached_property
    def capacity_left_mw(self) -> Floats:
        """How much more of each column its portfolio could deliver."""
        return self.book.capacity.room_mw(self.plan.mw)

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
