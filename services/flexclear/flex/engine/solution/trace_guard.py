"""Keeping a plan from buying an offer for its traces of relief.

A *trace* is relief that is too weak or too small to be a reason for buying. Traces are real, and a
model without them would never agree with the AC flow. So they stay in it, until an offer is seen to
be bought for them. From then on that offer's traces are *held*: the model takes them as constants.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.model.linear_program import HeldTraces, LinearProgram
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import Charges, Plan, Region
from flexclear.flex.engine.model.thinning import Thinning

# An offer is *carried* by its traces if they are the main reason for buying it. Its *loss* is its
# price less the worth of its other, credited relief. It counts as carried if
#     both its loss and the worth of its traces are above _MOST_CARRIED times its price, or
#     it makes a loss and its traces are worth more than _MOST_WORTH times its price, as they are on
#     a limit that cannot be mended.
# So an offer at 100 is held if it has credit for under 10 and its traces are worth over 90, or if
# it has credit for under 100 and they are worth over 200. Both bounds are rules of the market.
_MOST_CARRIED = 0.9
_MOST_WORTH = 2.0
_NOISE_PER_MWH = 1e-5
_MOST_SOLVES = 8
"""After so many solves in one round, the traces of all offers are held."""


class TraceGuard:
    def __init__(self, book: Book) -> None:
        self._book, self._has_left_violation = book, False
        self._held = HeldTraces(np.zeros(book.offer_count, bool), np.zeros(len(book.most_mw)))

    def best_plan(
        self, cuts: Sequence[Cuts], region: Region, gap: float, deadline: float, is_draft: bool
    ) -> Plan | None:
        """Return the model's best plan in which no offer is bought for its traces.

        A draft is not judged. It only shows where to take tangents, and its prices are wild.
        """
        for number in range(_MOST_SOLVES + 1):
            if number == _MOST_SOLVES:
                self._hold(self._book.is_usable)
            program = LinearProgram(self._book, cuts, region, self._held)
            expects_violation = self._has_left_violation and (
                not is_draft or self._held.thinned is not None
            )
            plan = program.solve(gap, deadline, expects_violation)
            self._has_left_violation = plan is not None and plan.has_scarce_limits
            if plan is None or is_draft or region.is_milp or self.accepts(plan):
                break
            self._hold(self._carried(plan))
        return plan

    def accepts(self, plan: Plan) -> bool:
        is_bought = plan.activation_mw > DUST_MW
        return not (self._carried(plan) & is_bought & ~self._held.offers).any()

    def as_modelled(self, plan: Plan, charges: Charges) -> Floats:
        """Return the charge by column as the model sees it, which is without the held traces."""
        has_live_traces = ~self._held.offers & plan.has_credit
        return np.asarray(charges.credited + charges.traces * has_live_traces[self._book.offer_of])

    def follow(self, plan: Plan) -> None:
        """Take the constants from a plan whose AC flows were found."""
        self._held = replace(self._held, mw=plan.mw)

    def thin_cuts(self, is_on: bool) -> None:
        self._held = replace(self._held, thinned=Thinning() if is_on else None)

    def prepare_for_whole_numbers(self, relaxed: Plan | None) -> None:
        """Judge every offer at the prices of the relaxation, since a MILP has none of its own."""
        book = self._book
        if relaxed is None:
            self._hold(book.is_usable)
            return
        price = book.price_per_mwh + book.fee / np.maximum(book.quantity_mw, DUST_MW)
        loss = price + self._per_purchase(book.of_offers(relaxed.charges.credited))
        self._hold((loss > _MOST_CARRIED * np.abs(price)) | self._carried(relaxed))

    def _hold(self, offers: Flags) -> None:
        self._held = replace(self._held, offers=self._held.offers | offers)

    def _carried(self, plan: Plan) -> Flags:
        """Say which offers their traces carry, whether or not they are bought."""
        book = self._book

        def with_payback(charges: Floats) -> Floats:
            by_slot = book.of_slots(charges) * plan.payback_mw
            for_payback = np.bincount(book.slots.offer, by_slot, book.offer_count)
            per_mw = for_payback / np.maximum(plan.activation_mw, DUST_MW)
            return self._per_purchase(book.of_offers(charges) + per_mw)

        loss = book.price_per_mwh + with_payback(plan.charges.credited)
        worth_of_traces = -with_payback(plan.charges.traces)
        price = np.abs(book.price_per_mwh) + _NOISE_PER_MWH
        is_overvalued = (loss > _NOISE_PER_MWH) & (worth_of_traces > _MOST_WORTH * price)
        return np.asarray(
            is_overvalued | (np.minimum(loss, worth_of_traces) > _MOST_CARRIED * price)
        )

    def _per_purchase(self, charges: Floats) -> Floats:
        return np.asarray(
            self._book.joined(lambda offers, columns: offers.charges_per_purchase(charges[columns]))
        )
