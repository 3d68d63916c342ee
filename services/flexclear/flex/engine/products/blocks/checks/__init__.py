"""What the verifier checks of the blocks that are bought firm."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from flexclear.contracts.common import Check
from flexclear.contracts.verification import check
from flexclear.flex.engine.products.blocks.checks import awards, first_order, lots, reasons
from flexclear.flex.engine.products.blocks.checks.book import BlockBook, mva_per_mw
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import Injected
from flexclear.flex.engine.verifier.lots import Lot
from flexclear.flex.engine.verifier.product import ProductChecks
from flexclear.flex.engine.verifier.sources import place_of


class Checks(ProductChecks):
    _book: BlockBook
    _margins: first_order.Margins | None = None

    def award_checks(self) -> Iterator[Check]:
        yield check("activations", awards.activation_faults(self.case, self.outcome))
        yield check("payback", awards.payback_faults(self.case, self.outcome))

    def amounts(self) -> Iterable[Decimal]:
        return [activation.amount for activation in self.outcome.activations]

    def injections(self) -> Iterator[Injected]:
        blocks = {block.id: block for block in self.case.blocks}
        last_today = self.case.horizon.period_count
        paybacks = [payback for payback in self.outcome.paybacks if payback.period <= last_today]
        for sign, moves in ((1, self.outcome.activations), (-1, paybacks)):
            for move in moves:
                block = blocks[move.block]
                mva = sign * move.mw * mva_per_mw(block)
                yield Injected(move.period, place_of(block.bus, block.portfolio, mva), mva)

    def cost_faults(self) -> Iterable[str]:
        return awards.amount_faults(self.case, self.outcome)

    def droppable_bid_count(self) -> int:
        return len(self.case.blocks)

    def needs_whole_numbers(self) -> bool:
        return any(block.min_quantity_mw for block in self.case.blocks)

    def further_checks(self, day: BoughtDay) -> Iterator[Check]:
        self._book = BlockBook(day)
        if self.case.spending.relief_worth_per_mwh is not None:
            yield check("relief_worth", self._book.worth_faults())
        if day.gap < 1 and day.has_money_prices:
            self._margins = first_order.margins_of(self._book)
            faults = first_order.first_order_faults(self._book, self._margins)
            yield check("first_order", faults, "optimality")

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        last_today = self.case.horizon.period_count
        if all(payback.period <= last_today for payback in self.outcome.paybacks):
            return [], []
        return (
            ["Payback past midnight is its window's share, and is spread evenly."],
            ["The next day's grid, or a portfolio's members, may lack room for that payback."],
        )

    def reason_faults(self, day: BoughtDay) -> Iterable[str]:
        return reasons.reason_faults(self._book, self._margins)

    def bought_lots(self, day: BoughtDay) -> Iterable[Lot]:
        return lots.bought_lots(self._book)

    def offered_lots(self, day: BoughtDay) -> Iterable[Lot]:
        return lots.offered_lots(self._book)
