"""Adding lines and corrections up to the positions of an invoice."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from flexclear.chassis.billing.months import last_day_of, month_of
from flexclear.chassis.billing.tables import CorrectionRow
from flexclear.contracts.billing import Position
from flexclear.contracts.settlement import SettlementLine
from flexclear.registry.billing.vat import in_cents

PENALTIES, ROUNDING = "Penalties", "Rounding"
PRODUCT_NAMES = {
    "firm": "Firm flexibility",
    "reservation_fee": "Reservation fees",
    "option": "Activated options",
    "real_time": "Real-time flexibility",
    "payback": "Payback",
    "forwarded": "Sold in other markets",
    "sale": "Sales at the exchange",
    "purchase": "Purchases at the exchange",
    "availability": "Contracted availability",
    "energy": "Energy",
    "reserve": "Reserve",
    "balancing": "Balancing energy",
    "uplift": "Uplift",
}


@dataclass
class _Sum:
    lines: int = 0
    mwh: float | None = None
    amount: Decimal = Decimal(0)


class Sums:
    """These are the exact sums of one supplier and customer."""

    def __init__(self) -> None:
        self._sums = defaultdict[tuple[date, date, str], _Sum](_Sum)
        self.line_id = ""
        """The ledger books the invoice's rounding on this line, which is the first one added."""

    def add_line(
        self, line_id: str, day: date, product: str, mwh: float, payment: Decimal, penalty: Decimal
    ) -> None:
        paid = self._add(line_id, day, day, PRODUCT_NAMES[product], payment)
        paid.mwh = (paid.mwh or 0.0) + mwh
        if penalty:
            self._add(line_id, day, day, PENALTIES, -penalty)

    def add_fixed_line(
        self, line_id: str, day: date, product: str, amount: Decimal, dispute_id: str
    ) -> None:
        """Give a line a position of its own without MWh, since its amount follows from none."""
        name = f"{PRODUCT_NAMES[product]}, amount fixed by {dispute_id}"
        self._add(line_id, day, day, name, amount)

    def add_corrections(self, corrections: Iterable[CorrectionRow]) -> None:
        for correction in corrections:
            month = month_of(correction.day)
            name = f"Corrections to {month:%Y-%m}"
            if correction.dispute_id:
                name += f", fixed by {correction.dispute_id}"
            self._add(correction.line_id, month, last_day_of(month), name, correction.amount)

    def add_credit(self, correction: CorrectionRow) -> None:
        line = SettlementLine.model_validate(correction.line)
        name = (
            f"{PRODUCT_NAMES[line.product]} of {line.local_time}, fixed by {correction.dispute_id}"
        )
        self._add(line.id, line.day, line.day, name, -correction.amount)

    @property
    def exact(self) -> Decimal:
        return sum((part.amount for part in self._sums.values()), Decimal(0))

    def positions(self) -> list[Position]:
        """Round each position. A last one makes them add up to the exact sum, rounded once."""
        positions = [
            Position(
                name=name,
                first_day=first_day,
                last_day=last_day,
                lines=part.lines,
                mwh=None if part.mwh is None else round(part.mwh, 6),
                amount=in_cents(part.amount),
            )
            for (first_day, last_day, name), part in sorted(self._sums.items())
        ]
        if rest := in_cents(self.exact) - sum(position.amount for position in positions):
            rounding = {"name": ROUNDING, "lines": 0, "mwh": None, "amount": rest}
            positions.append(positions[-1].model_copy(update=rounding))
        return positions

    def _add(self, line_id: str, first: date, last: date, name: str, amount: Decimal) -> _Sum:
        self.line_id = self.line_id or line_id
        part = self._sums[first, last, name]
        part.lines, part.amount = part.lines + 1, part.amount + amount
        return part
