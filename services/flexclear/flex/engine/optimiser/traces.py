"""Keeping a plan from buying an offer for its traces of relief.

Traces are real, and a model without them would never settle. So they stay in it, until an offer is
seen to be bought for them. From then on that offer's traces are constants.
"""

from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.optimiser.book import DUST_MW, Book
from flexclear.flex.engine.optimiser.cuts import Charges, Cuts
from flexclear.flex.engine.optimiser.model import HeldTraces, Plan, Region, best_plan

# An offer's *loss* is its price less what its credited relief is worth. Its traces carry it if
#     min(loss, worth of traces) > _MOST_CARRIED * price, or
#     loss > 0 and worth of traces > _MOST_PULL * price, as on a limit that cannot be mended.
_MOST_CARRIED = 0.9
_MOST_PULL = 2.0

_NOISE = 1e-5  # per MWh
_MOST_SOLVES = 8  # of one round, after which the traces of all offers are held


class TraceGuard:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._last_charges: tuple[Floats, Charges] | None = None
        nothing = np.zeros_like(book.quantity_mw), np.zeros_like(book.slot_cap_mw)
        self._held = HeldTraces(np.zeros(len(book.members), bool), *nothing)

    def best_plan(
        self, cuts: Cuts, region: Region, gap: float, deadline: float, is_draft: bool
    ) -> Plan | None:
        """The model's best plan in which no offer is bought for its traces.

        A draft is not judged. It only shows where to take tangents, and its prices are wild.
        """
        for _ in range(_MOST_SOLVES):
            plan = best_plan(self._book, cuts, region, self._held, gap, deadline)
            if plan is None or is_draft or region.chooses or self.accepts(plan):
                return plan
            self._hold(self._carried(plan))
        self._hold(np.ones(len(self._book.members), bool))
        return best_plan(self._book, cuts, region, self._held, gap, deadline)

    def accepts(self, plan: Plan) -> bool:
        is_bought = plan.activation_mw > DUST_MW
        return not (self._carried(plan) & is_bought & ~self._held.offers).any()

    def charges(self, cuts: Cuts, prices: Floats) -> tuple[Floats, Floats]:
        """What a MW of each offer, and of each slot, costs in the model at these prices."""
        charges = self._charges(cuts, prices)
        with_traces = ~self._held.offers & cuts.gives_credit(self._book)
        return (
            charges.by_offer + charges.traces_by_offer * with_traces,
            charges.by_slot + charges.traces_by_slot * with_traces[self._book.slot_offer],
        )

    def follow(self, plan: Plan) -> None:
        """Take the constants from a plan whose AC flows were found."""
        self._held = HeldTraces(self._held.offers, plan.activation_mw, plan.payback_mw)

    def prepare_choice(self, relaxed: Plan | None) -> None:
        """A MILP has no prices to judge by, so those of its relaxation judge every offer."""
        book = self._book
        if relaxed is None:
            self._hold(np.ones(len(book.members), bool))
            return
        by_offer = self._charges(relaxed.cuts, relaxed.shadow_price).by_offer
        price = book.price_per_mwh + book.fee / book.quantity_mw
        is_worthless = price + self._by_option(by_offer) > _MOST_CARRIED * np.abs(price)
        self._hold(is_worthless | self._carried(relaxed))

    def _charges(self, cuts: Cuts, prices: Floats) -> Charges:
        """A plan's are asked for twice, and take a tenth of a second on a large grid."""
        if self._last_charges is None or self._last_charges[0] is not prices:
            self._last_charges = prices, cuts.charges(self._book, prices)
        return self._last_charges[1]

    def _hold(self, offers: Flags) -> None:
        self._held = replace(self._held, offers=self._held.offers | offers)

    def _carried(self, plan: Plan) -> Flags:
        """The offers that their traces carry, whether or not they are bought."""
        book, charges = self._book, self._charges(plan.cuts, plan.shadow_price)

        def with_payback(by_offer: Floats, by_slot: Floats) -> Floats:
            paid = np.bincount(book.slot_offer, by_slot * plan.payback_mw, len(book.members))
            return self._by_option(by_offer + paid / np.maximum(plan.activation_mw, DUST_MW))

        loss = book.price_per_mwh + with_payback(charges.by_offer, charges.by_slot)
        traces = -with_payback(charges.traces_by_offer, charges.traces_by_slot)
        price = np.abs(book.price_per_mwh) + _NOISE
        is_pulled = (loss > _NOISE) & (traces > _MOST_PULL * price)
        return is_pulled | (np.minimum(loss, traces) > _MOST_CARRIED * price)

    def _by_option(self, charges: Floats) -> Floats:
        """An option is paid for once, and serves in all its scenarios."""
        option = self._book.option
        return charges if option is None else np.bincount(option, charges).astype(float)[option]
