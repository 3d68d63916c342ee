"""Settlement lines: opened at the award, and settled again whenever what they rest on changes.

A payee's meters at one location deliver together, and its orders there share a shortfall pro rata.
For a line with a pool, so do all at the pool's locations.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from statistics import fmean

from sqlalchemy import select, text
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.baselines import MissingError, baseline_mw, history_used
from flexclear.chassis.settlement.meters import Meters, Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.database import is_postgresql, new_id
from flexclear.contracts.events import LinesChanged
from flexclear.contracts.settlement import Product
from flexclear.core.delivery import LOOKBACK, SettlementTerms, settle
from flexclear.core.time import Horizon

_DELIVERED: tuple[Product, ...] = ("firm", "option", "real_time", "sale")
_PLANNED: tuple[Product, ...] = (*_DELIVERED, "payback", "forwarded")
"""These products move a meter away from its baseline."""
_SIGN = {"up": 1, "down": -1}
# Row locks, since PostgreSQL's table of named ones has room for only a few thousand.
_LOCK_PAYEES = text(
    "SELECT id FROM participants WHERE id = ANY(:ids) ORDER BY id FOR NO KEY UPDATE"
)

ZONE_MARGIN = timedelta(days=2)
"""A search by day looks this much further, for days in other time zones."""
Places = Mapping[str, Collection[str]]
"""These are the locations of each payee."""


@dataclass
class Changes:
    settled: list[LineRow] = field(default_factory=list)
    corrected: list[LineRow] = field(default_factory=list)
    rebased: list[LineRow] = field(default_factory=list)
    """These settled lines have a new baseline."""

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
    return LineRow(
        id=new_id("line"),
        **dict(horizon),
        **{"bid": "", "direction": "up", "meters": [], "terms": {}} | order,
        product=product,
        awarded=awarded,
        status="open" if product in _DELIVERED else "settled",
        payment=awarded,
        penalty=Decimal(0),
    )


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


def cancel_lines(session: Session, lines: Sequence[LineRow]) -> Changes:
    """Reverse all that was booked for these lines of one payee and day."""
    payee_id, day = lines[0].payee_id, lines[0].day
    lock_payees(session, [payee_id])
    for line in lines:
        session.refresh(line)
    ledger.post(session, [(line, "reversal", line.penalty - line.payment) for line in lines])
    for line in lines:
        line.status, line.waiting_for, line.delivered_mw = "cancelled", None, 0.0
        line.payment = line.penalty = Decimal(0)
    return resettle(session, {payee_id: {line.location for line in lines}}, day, day)


def resettle(session: Session, places: Places, first_day: date, last_day: date) -> Changes:
    """Settle again the lines that rest on these days, directly or through their baselines."""
    changes = Changes()
    for payee_id, locations in places.items():
        if lines := _PayeeLines.of(session, payee_id, first_day, last_day, changes, locations):
            ledger.post(session, list(lines.transfers()))
    return changes


def history_in_use(
    session: Session, payee_id: str, first_day: date, last_day: date
) -> dict[str, set[int]]:
    """Return the quarter-hours of each meter that baselines rest on, at least within these days."""
    used: dict[str, set[int]] = defaultdict(set)
    lines = _PayeeLines.of(session, payee_id, first_day, last_day, Changes())
    for meter, span in lines.history() if lines else ():
        used[meter].update(span.quarters)
    return used


def planned_relief_mw(
    session: Session, payee_id: str, locations: Collection[str], horizon: Horizon
) -> dict[int, float]:
    """Return by how much a payee's orders and their payback lower its net load at these locations.

    Each period that an order has ever touched has an entry. A cancelled order counts as zero.
    """
    query = select(LineRow).where(
        LineRow.payee_id == payee_id,
        LineRow.product.in_(_PLANNED),
        LineRow.day.between(horizon.day - ZONE_MARGIN, horizon.day + ZONE_MARGIN),
    )
    by_quarter: dict[int, float] = defaultdict(float)
    for line in (line for line in session.scalars(query) if line.location in locations):
        mw = 0.0 if line.status == "cancelled" else _SIGN[line.direction] * line.ordered_mw
        for quarter in Span.of(line.horizon, line.period).quarters:
            by_quarter[quarter] += mw
    relief = {}
    for period in range(1, horizon.period_count + 1):
        quarters = Span.of(horizon, period).quarters
        if any(quarter in by_quarter for quarter in quarters):
            relief[period] = fmean(by_quarter.get(quarter, 0.0) for quarter in quarters)
    return relief


def _orders(lines: Iterable[LineRow]) -> list[LineRow]:
    return [line for line in lines if line.product in _DELIVERED]


class _PayeeLines:
    """This settles one payee's lines against its meters."""

    def __init__(
        self,
        session: Session,
        lines: Sequence[LineRow],
        activated: Iterable[tuple[str, date]],
        changes: Changes,
    ) -> None:
        self._changes = changes
        self._positions: dict[tuple[str, Horizon, int], list[LineRow]] = defaultdict(list)
        for line in lines:
            self._positions[line.location, line.horizon, line.period].append(line)
        self._activated: dict[str, set[date]] = defaultdict(set)
        for location, day in activated:
            self._activated[location].add(day)
        starts = [horizon.start for _, horizon, _ in self._positions]
        span = min(starts) - LOOKBACK - timedelta(days=1), max(starts) + timedelta(days=2)
        self._meters = Meters(session, {meter for line in lines for meter in line.meters}, *span)

    @classmethod
    def of(
        cls,
        session: Session,
        payee_id: str,
        first_day: date,
        last_day: date,
        changes: Changes,
        locations: Collection[str] | None = None,
    ) -> "_PayeeLines | None":
        """Load the lines that can rest on these days, or return None if there are none."""
        days = first_day - ZONE_MARGIN, last_day + LOOKBACK + ZONE_MARGIN
        planned = select(LineRow).where(LineRow.payee_id == payee_id, LineRow.product.in_(_PLANNED))
        planned = planned.where(LineRow.status != "cancelled")
        in_reach = planned.where(LineRow.day.between(*days))
        lines = session.scalars(in_reach.order_by(LineRow.id)).all()
        if locations is not None and not any(line.pool for line in lines):
            lines = [line for line in lines if line.location in locations]
        if not lines:
            return None
        activated = planned.with_only_columns(LineRow.location, LineRow.day).distinct()
        activated = activated.where(LineRow.day >= days[0] - LOOKBACK)
        return cls(session, lines, session.execute(activated), changes)

    def history(self) -> Iterator[tuple[str, Span]]:
        for (location, horizon, period), lines in self._positions.items():
            for line in _orders(lines):
                terms, activated = SettlementTerms(**line.terms), self._activated[location]
                for meter in line.meters:
                    used = history_used(self._meters, meter, horizon, period, terms, activated)
                    yield from ((meter, span) for span, _ in used)

    def transfers(self) -> Iterator[ledger.Transfer]:
        for (location, horizon, period), here in self._positions.items():
            for line in _orders(here):
                places = ((pooled, horizon, period) for pooled in line.pool or [location])
                lines = [other for place in places for other in self._positions.get(place, ())]
                planned_mw = sum(_SIGN[other.direction] * other.ordered_mw for other in lines)
                alike = [other for other in _orders(lines) if other.direction == line.direction]
                alike_mw = sum(other.ordered_mw for other in alike)
                try:
                    baseline, metered = self._measured(line, horizon)
                except MissingError as missing:
                    # A settled line loses its baseline only if a day of it is later activated.
                    line.waiting_for = str(missing) if line.status == "open" else None
                    continue
                # Payback, sales elsewhere and orders the other way are taken as carried out.
                beyond_plan_mw = _SIGN[line.direction] * (baseline - metered - planned_mw)
                moved_mw = line.ordered_mw * (1 + beyond_plan_mw / alike_mw)
                if line.baseline_mw not in (None, round(baseline, 9)):
                    self._changes.rebased.append(line)
                line.baseline_mw, line.metered_mw = round(baseline, 9), round(metered, 9)
                yield from self._settled(line, moved_mw, horizon.period_hours)

    def _measured(self, line: LineRow, horizon: Horizon) -> tuple[float, float]:
        span = Span.of(horizon, line.period)
        terms, activated = SettlementTerms(**line.terms), self._activated[line.location]
        baseline = metered = 0.0
        for meter in line.meters:
            if (mw := self._meters.metered_mw(meter, span)) is None:
                raise MissingError(f"a reading of {meter}")
            baseline += baseline_mw(self._meters, meter, horizon, line.period, terms, activated)
            metered += mw
        return baseline, metered

    def _settled(self, line: LineRow, moved_mw: float, hours: float) -> Iterator[ledger.Transfer]:
        terms = SettlementTerms(**line.terms)
        worth = settle(line.ordered_mw, moved_mw, hours, line.price_per_mwh, terms)
        if line.status == "open":
            self._changes.settled.append(line)
            yield line, "shortfall", worth.payment - line.payment
            yield line, "penalty", -worth.penalty
        elif (worth.payment, worth.penalty) != (line.payment, line.penalty):
            self._changes.corrected.append(line)
            yield line, "correction", worth.payment - worth.penalty - line.payment + line.penalty
        line.status, line.waiting_for, line.delivered_mw = "settled", None, worth.mw
        line.payment, line.penalty = worth.payment, worth.penalty
