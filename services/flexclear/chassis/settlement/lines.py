"""Settlement lines: opened at the award, and settled again whenever what they rest on changes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from statistics import fmean

import numpy as np
from sqlalchemy import select, text
from sqlalchemy.orm import Session

from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.activations import index_again, index_lines
from flexclear.chassis.settlement.baseline_methods import SIGN
from flexclear.chassis.settlement.fees import promises_tested_by, settle_fees
from flexclear.chassis.settlement.outcomes import Changes as Changes
from flexclear.chassis.settlement.outcomes import Outcome, book, measure
from flexclear.chassis.settlement.plans import (
    MOVES_METERS,
    ZONE_MARGIN,
    is_delivered,
    moves_meters,
    terms_of,
)
from flexclear.chassis.settlement.reach import reached_by
from flexclear.chassis.settlement.reckonings import Reckoner
from flexclear.chassis.settlement.slots import whole_day
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import is_rehearsal
from flexclear.chassis.storage.database import is_postgresql, new_id
from flexclear.chassis.timekeeping import appointments
from flexclear.contracts.settlement import Product
from flexclear.core.time import Horizon

# Row locks, since PostgreSQL's table of named ones has room for only a few thousand.
_LOCK_PAYEES = text(
    "SELECT id FROM participants WHERE id = ANY(:ids) ORDER BY id FOR NO KEY UPDATE"
)
DEADLINE = "deadline for readings"
"""The appointments for the deadlines of lines begin with these words."""


def lock_payees(session: Session, payee_ids: Iterable[str]) -> None:
    """Take the lock that is needed to change these payees' meters or lines."""
    if is_postgresql(session):
        session.connection().execute(_LOCK_PAYEES, {"ids": list(set(payee_ids))})


def new_line(horizon: Horizon, product: Product, awarded: Decimal, **order: object) -> LineRow:
    """Return the line for an award. By default it is upwards, and has no bid, meters or terms."""
    line = LineRow(
        id=new_id("line"),
        **dict(horizon),
        **{"bid": "", "direction": "up", "meters": [], "terms": {}} | order,
        product=product,
        awarded=awarded,
        payment=awarded,
        penalty=Decimal(0),
    )
    line.status = "open" if is_delivered(line) else "settled"
    return line


def open_lines(session: Session, lines: Sequence[LineRow]) -> Changes:
    """Book awards as they were made. Readings that are there already settle them at once."""
    lock_payees(session, (line.payee_id for line in lines))
    for line in (line for line in lines if line.status == "open"):
        if days := terms_of(line).reading_deadline_days:
            line.due_at = whole_day(line.day + timedelta(days=days), line.timezone).end
    if is_rehearsal():
        appointments.note(session, DEADLINE, {line.due_at for line in lines if line.due_at})
    session.add_all(lines)
    ledger.post(session, ((line, "award", line.awarded) for line in lines))
    index_lines(session, lines)
    return _settle_around(session, lines)


def cancel_lines(session: Session, lines: Sequence[LineRow], keeps_debts: bool = False) -> Changes:
    """Reverse all that was booked for these lines of one payee and day.

    With `keeps_debts`, what the payee has offered to pay for an order stays due.
    """
    payee_id, day = lines[0].payee_id, lines[0].day
    lock_payees(session, [payee_id])
    for line in lines:
        session.refresh(line)
    due = {line: min(line.awarded, Decimal(0)) if keeps_debts else Decimal(0) for line in lines}
    ledger.post(
        session, [(line, "reversal", due[line] + line.penalty - line.payment) for line in due]
    )
    for line in lines:
        line.status, line.waiting_for, line.delivered_mw = "cancelled", None, 0.0
        line.payment, line.penalty = due[line], Decimal(0)
        line.acknowledged_at, line.revision = None, line.revision + 1
    index_again(session, payee_id, {line.location for line in lines}, day)
    return _settle_around(session, lines)


def book_outcomes(session: Session, outcomes: Sequence[Outcome]) -> Changes:
    """Book what was measured under the payees' locks, and let their fees follow."""
    book(session, outcomes, changes := Changes(), Reckoner())
    changes.corrected += settle_fees(session, promises_tested_by(session, changes.tested))
    return changes


def _settle_around(session: Session, lines: Sequence[LineRow]) -> Changes:
    """Settle what rests on the days of these lines, directly or through a baseline."""
    days: dict[str, dict[str, set[Span]]] = defaultdict(lambda: defaultdict(set))
    alike = {
        (line.payee_id, (line.location, *line.meters), whole_day(line.day, line.timezone))
        for line in lines
        if moves_meters(line)
    }
    for payee_id, places, day in alike:
        for place in places:
            days[payee_id][place].add(day)
    outcomes = []
    for payee_id, by_place in sorted(days.items()):
        news = {
            place: np.unique([quarter for day in own for quarter in day.quarters])
            for place, own in by_place.items()
        }
        for reached in reached_by(session, payee_id, news):
            outcomes += measure(session, reached)
    return book_outcomes(session, outcomes)


def planned_relief_mw(
    session: Session, payee_id: str, locations: Collection[str], horizon: Horizon
) -> dict[int, float]:
    """Return by how much a payee's orders and their payback lower its net load at these places.

    Each period that an order has ever touched has an entry. A cancelled order counts as zero.
    """
    query = select(LineRow).where(
        LineRow.payee_id == payee_id,
        MOVES_METERS,
        LineRow.day.between(horizon.day - ZONE_MARGIN, horizon.day + ZONE_MARGIN),
    )
    by_quarter: dict[int, float] = defaultdict(float)
    for line in (line for line in session.scalars(query) if _lies_at(line, locations)):
        mw = 0.0 if line.status == "cancelled" else SIGN[line.direction] * line.ordered_mw
        for quarter in Span.of(line.horizon, line.period).quarters:
            by_quarter[quarter] += mw
    relief = {}
    for period in range(1, horizon.period_count + 1):
        quarters = Span.of(horizon, period).quarters
        if any(quarter in by_quarter for quarter in quarters):
            relief[period] = fmean(by_quarter.get(quarter, 0.0) for quarter in quarters)
    return relief


def _lies_at(line: LineRow, places: Collection[str]) -> bool:
    if line.is_named:
        return all(meter in places for meter in line.meters)
    return line.location in places
