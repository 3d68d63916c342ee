"""Which billing period a line belongs to, and whether that still takes changes."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import date, timedelta

from sqlalchemy import ColumnElement, case, func, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.tables import ChangedLineRow, PeriodRow
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise

_AT_PAYEES_COUPLING = "coupling/" + LineRow.payee_id + "/"
_BUYER_IS_PAID = (LineRow.product == "purchase") | (
    func.substr(LineRow.location, 1, func.length(_AT_PAYEES_COUPLING)) == _AT_PAYEES_COUPLING
)
BUYER = case((_BUYER_IS_PAID, LineRow.payee_id), else_=LineRow.payer_id)
"""This is `buyer_of` in SQL."""


def buyer_of(line: LineRow) -> str:
    """Return the DSO or operator whose market a line is from.

    That is the payer, except where someone buys from an exchange's or a coupling's operator.
    """
    is_paid = line.product == "purchase" or line.location.startswith(f"coupling/{line.payee_id}/")
    return line.payee_id if is_paid else line.payer_id


def month_of(day: date) -> date:
    return day.replace(day=1)


def last_day_of(month: date) -> date:
    return month.replace(day=monthrange(month.year, month.month)[1])


def month_after(month: date) -> date:
    return last_day_of(month) + timedelta(days=1)


def in_period(buyer_id: str, month: date) -> ColumnElement[bool]:
    """Select the lines of a buyer's month, in a form that uses the indexes of both parties."""
    in_month = LineRow.day.between(month, last_day_of(month))
    pays = (LineRow.payer_id == buyer_id) & in_month & ~_BUYER_IS_PAID
    return pays | ((LineRow.payee_id == buyer_id) & in_month & _BUYER_IS_PAID)


def keep_months(session: Session, buyer_id: str) -> None:
    """Keep a buyer's months from beginning to close, or from freezing, until the commit."""
    serialise(session, shared=f"months {buyer_id}")


def lock_months(session: Session, buyer_id: str) -> None:
    """Wait for all who are booking this buyer's lines, and keep others out until the commit."""
    serialise(session, f"months {buyer_id}")


def find_period(session: Session, buyer_id: str, day: date) -> PeriodRow | None:
    query = select(PeriodRow).filter_by(buyer_id=buyer_id, month=month_of(day))
    return session.scalar(query.execution_options(populate_existing=True))


def note_changes(session: Session, lines: Sequence[LineRow]) -> set[str]:
    """Tell the months that are closing that these lines change, and return the ids that come late.

    A line comes late if its month is frozen.
    """
    buyers, days = [buyer_of(line) for line in lines], [line.day for line in lines]
    for buyer_id in (distinct := sorted(set(buyers))):
        keep_months(session, buyer_id)
    query = select(PeriodRow.buyer_id, PeriodRow.month, PeriodRow.id, PeriodRow.is_frozen).where(
        PeriodRow.buyer_id.in_(distinct), PeriodRow.month.between(month_of(min(days)), max(days))
    )
    periods = {(period.buyer_id, period.month): period for period in session.execute(query)}
    late, changed = set(), {}
    for line, buyer_id in zip(lines, buyers, strict=True) if periods else ():
        if (period := periods.get((buyer_id, month_of(line.day)))) and period.is_frozen:
            late.add(line.id)
        elif period:
            changed[line.id] = {"period_id": period.id, "line_id": line.id}
    if changed:
        session.execute(insert(ChangedLineRow), list(changed.values()))
    return late


def booking_day(session: Session, buyer_id: str) -> date:
    """Return today in UTC, or the next day if the month has closed in a zone further east."""
    today = now().date()
    period = find_period(session, buyer_id, today)
    return month_after(today) if period else today
