"""Settlement lines: opened at the award, and settled again whenever what they rest on changes."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from statistics import fmean

from sqlalchemy import Text, cast, select, text
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.baselines import MissingBaselineError, MissingError
from flexclear.chassis.settlement.deliveries import (
    DELIVERED,
    SIGN,
    Activation,
    Deliveries,
    is_delivered,
)
from flexclear.chassis.settlement.fees import promises_tested_by, settle_fees
from flexclear.chassis.settlement.meters import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.database import is_postgresql, new_id
from flexclear.contracts.events import LinesChanged
from flexclear.contracts.settlement import Product
from flexclear.core.delivery import LOOKBACK, SettlementTerms, settle
from flexclear.core.time import Horizon

_MOVES_METERS = LineRow.product.in_((*DELIVERED, "payback", "forwarded")) | (
    LineRow.is_named & LineRow.product.in_(("energy", "balancing"))
)
# Row locks, since PostgreSQL's table of named ones has room for only a few thousand.
_LOCK_PAYEES = text(
    "SELECT id FROM participants WHERE id = ANY(:ids) ORDER BY id FOR NO KEY UPDATE"
)

ZONE_MARGIN = timedelta(days=2)
"""A search by day looks this much further, for days in other time zones."""
Places = Mapping[str, Collection[str]]
"""These are locations or meters, by payee."""


@dataclass
class Changes:
    settled: list[LineRow] = field(default_factory=list)
    corrected: list[LineRow] = field(default_factory=list)
    rebased: list[LineRow] = field(default_factory=list)
    """These settled lines have a new baseline."""
    tested: list[LineRow] = field(default_factory=list)
    """Something new is known of the delivery of these orders."""

    def announce(self, session: Session) -> None:
        """Tell both parties of the lines that changed. Call this last in a transaction."""
        for kind, lines in (("lines.settled", self.settled), ("lines.corrected", self.corrected)):
            counts = Counter(
                (party, line.day) for line in lines for party in {line.payer_id, line.payee_id}
            )
            for (party, day), count in sorted(counts.items()):
                announce(session, party, kind, day.isoformat(), LinesChanged(lines=count))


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
    places = defaultdict(set)
    for line in lines:
        places[line.payee_id].add(line.location)
    lock_payees(session, places)
    session.add_all(lines)
    ledger.post(session, ((line, "award", line.awarded) for line in lines))
    days = [line.day for line in lines]
    return resettle(session, places, min(days), max(days)) if lines else Changes()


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
        line.acknowledged_at = None
    return resettle(session, {payee_id: {line.location for line in lines}}, day, day)


def resettle(session: Session, places: Places, first_day: date, last_day: date) -> Changes:
    """Settle again the lines that rest on these days, directly or through their baselines."""
    changes = Changes()
    for payee_id, locations in places.items():
        if deliveries := _deliveries(session, payee_id, first_day, last_day, locations):
            ledger.post(session, list(_transfers(deliveries, changes)))
    changes.corrected += settle_fees(session, promises_tested_by(session, changes.tested))
    return changes


def history_in_use(
    session: Session, payee_id: str, first_day: date, last_day: date
) -> dict[str, set[int]]:
    """Return the quarter-hours of each meter that baselines rest on, at least within these days."""
    used: dict[str, set[int]] = defaultdict(set)
    deliveries = _deliveries(session, payee_id, first_day, last_day)
    for meter, span in deliveries.history() if deliveries else ():
        used[meter].update(span.quarters)
    return used


def planned_relief_mw(
    session: Session, payee_id: str, locations: Collection[str], horizon: Horizon
) -> dict[int, float]:
    """Return by how much a payee's orders and their payback lower its net load at these places.

    Each period that an order has ever touched has an entry. A cancelled order counts as zero.
    """
    query = select(LineRow).where(
        LineRow.payee_id == payee_id,
        _MOVES_METERS,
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


def _deliveries(
    session: Session,
    payee_id: str,
    first_day: date,
    last_day: date,
    places: Collection[str] | None = None,
) -> Deliveries | None:
    """Load the lines that can rest on these days, or return None if there are none."""
    days = first_day - ZONE_MARGIN, last_day + LOOKBACK + ZONE_MARGIN
    planned = select(LineRow).where(LineRow.payee_id == payee_id, _MOVES_METERS)
    planned = planned.where(LineRow.status != "cancelled")
    lines = session.scalars(planned.where(LineRow.day.between(*days)).order_by(LineRow.id)).all()
    if places is not None and not any(line.pool or line.is_named for line in lines):
        metered = {line.location for line in lines if any(meter in places for meter in line.meters)}
        lines = [line for line in lines if line.location in places or line.location in metered]
    if not lines:
        return None
    columns = LineRow.day, LineRow.is_named, LineRow.location, cast(LineRow.meters, Text)
    earlier = planned.with_only_columns(*columns).where(LineRow.day >= days[0] - LOOKBACK)
    activations = [
        Activation(day, None if is_named else location, json.loads(meters))
        for day, is_named, location, meters in session.execute(earlier.distinct())
    ]
    return Deliveries(session, lines, activations)


def _transfers(deliveries: Deliveries, changes: Changes) -> Iterator[ledger.Transfer]:
    for line, measured in deliveries.measurements():
        if isinstance(measured, MissingError):
            # A settled line loses its baseline only if a day of it is later activated.
            line.waiting_for = str(measured) if line.status == "open" else None
            lacks_baseline = line.status == "open" and isinstance(measured, MissingBaselineError)
            if lacks_baseline != line.lacks_baseline:
                line.lacks_baseline = lacks_baseline
                changes.tested.append(line)
            continue
        baseline_mw = round(measured.baseline_mw, 9)
        if line.baseline_mw not in (None, baseline_mw):
            changes.rebased.append(line)
        line.baseline_mw, line.metered_mw = baseline_mw, round(measured.metered_mw, 9)
        hours, terms = line.period_minutes / 60, SettlementTerms(**line.terms)
        moved_mw, price = measured.moved_mw, line.price_per_mwh
        worth = settle(line.ordered_mw, moved_mw, hours, price, terms, measured.waivers)
        if line.is_named and price < 0:  # It has won by paying, and cannot walk away from that.
            worth = replace(worth, payment=line.awarded)
        if line.status == "open":
            changes.settled.append(line)
            yield line, "shortfall", worth.payment - line.payment
            yield line, "penalty", -worth.penalty
        elif (worth.payment, worth.penalty) != (line.payment, line.penalty):
            changes.corrected.append(line)
            yield line, "correction", worth.payment - worth.penalty - line.payment + line.penalty
        if line.delivered_mw != worth.mw:
            line.lacks_baseline = False
            changes.tested.append(line)
        line.status, line.waiting_for, line.delivered_mw = "settled", None, worth.mw
        line.payment, line.penalty = worth.payment, worth.penalty
