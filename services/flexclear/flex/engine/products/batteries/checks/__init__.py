"""What the verifier checks of batteries."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from flexclear.contracts.common import Check
from flexclear.contracts.verification import check
from flexclear.flex.engine.products.batteries.checks import awards, lots, reasons
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.flows import Injected
from flexclear.flex.engine.verifier.lots import Lot
from flexclear.flex.engine.verifier.product import ProductChecks


class Checks(ProductChecks):
    def award_checks(self) -> Iterator[Check]:
        if self.case.batteries or self.outcome.batteries or self.outcome.battery_moves:
            yield check("batteries", awards.award_faults(self.case, self.outcome))

    def amounts(self) -> Iterable[Decimal]:
        return [answer.amount for answer in self.outcome.batteries]

    def injections(self) -> Iterator[Injected]:
        buses = {battery.id: battery.bus for battery in self.case.batteries}
        for move in self.outcome.battery_moves:
            yield Injected(move.period, buses[move.battery], complex(move.mw))

    def needs_whole_numbers(self) -> bool:
        """Any battery may have needed them, to go one way at a time."""
        return bool(self.case.batteries)

    def further_checks(self, day: BoughtDay) -> Iterator[Check]:
        if self.case.batteries and self.case.spending.relief_worth_per_mwh is not None:
            yield check("battery_worth", reasons.worth_faults(day))

    def reason_faults(self, day: BoughtDay) -> Iterable[str]:
        return reasons.reason_faults(day)

    def bought_lots(self, day: BoughtDay) -> Iterable[Lot]:
        return lots.bought_lots(day)

    def offered_lots(self, day: BoughtDay) -> Iterable[Lot]:
        return lots.offered_lots(day)

    def scope(self, checked: set[str], gap: str) -> tuple[list[str], list[str]]:
        if "batteries" not in checked:
            return [], []
        proven = (
            "Each battery keeps to its power and its energy, goes one way at a time, and ends the "
            "day with the charge that it would have had without this call."
        )
        not_proven = (
            "A battery might do better in other periods. Only using it less all day, and single "
            "cycles of an idle one without run limits or earlier moves, were tried."
        )
        return [proven], [not_proven]
