"""The job that closes a month.

1. It waits until all lines are settled.
2. It copies the lines, while the ledger still takes transfers and notes which lines they change.
3. It copies those again, and freezes the month together with the last few.
4. It adds up the copies, and draws up one invoice after another.

Every write is a short transaction, and a later attempt goes on where a killed one has stopped.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.billing import months
from flexclear.chassis.billing.shown_lines import document_of, latest_lines
from flexclear.chassis.billing.tables import (
    FINAL,
    BilledLineRow,
    ChangedLineRow,
    CorrectionRow,
    DisputeRow,
    PeriodRow,
)
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.jobs.worker import Publish
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import insert_rows
from flexclear.contracts.events import PeriodClosed
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import SettlementLine
from flexclear.core.files.documents import canonical, digest
from flexclear.core.progress import Progress
from flexclear.registry.billing import drafting, readiness
from flexclear.registry.billing.positions import Sums

LINES_AT_ONCE = 250
"""So many lines share a document, and a write transaction of a few milliseconds."""
_CATCH_UP_ROUNDS = 20
_PAUSE_SECONDS = 0.02
"""Between two invoices, other writers get SQLite's lock."""


def close_period(platform: Platform, period_id: str, progress: Progress) -> Publish:
    closing = Closing(platform, period_id, progress)
    if not closing.period.is_frozen:
        readiness.wait_until_settled(platform, closing.period)
        closing.copy_lines()
        closing.freeze()
    closing.draft_invoices()
    with platform.database.reading() as session:
        copies = select(BilledLineRow.document, func.count()).filter_by(period_id=period_id)
        counts = dict(session.execute(copies.group_by(BilledLineRow.document)).all())

    def publish(session: Session) -> None:
        period = session.get_one(PeriodRow, period_id)
        period.lines, period.closed_at = sum(counts.values()), now()
        audit.record_seal(session, period.job, digest(canonical(sorted(counts))))
        news = PeriodClosed(
            month=f"{period.month:%Y-%m}", lines=period.lines, buyer_id=period.buyer_id
        )
        announce(session, period.buyer_id, "billing_period.closed", news.month, news)
        if period.closed_by:
            announce(session, [Role.ADMIN], "billing_period.closed", news.month, news)

    return publish


class Closing:
    def __init__(self, platform: Platform, period_id: str, progress: Progress) -> None:
        self._platform, self._progress = platform, progress
        next_attempt = (
            update(PeriodRow).filter_by(id=period_id).values(attempt=PeriodRow.attempt + 1)
        )
        with platform.transaction() as session:
            self.period = session.scalars(next_attempt.returning(PeriodRow)).one()
        self._in_period = months.in_period(self.period.buyer_id, self.period.month)

    def copy_lines(self) -> None:
        """Copy in the order of the invoices, so that each needs only documents of its own."""
        is_copied = exists().where(BilledLineRow.line_id == LineRow.id)
        order = LineRow.payer_id, LineRow.payee_id, LineRow.day, LineRow.id
        with self._platform.database.reading() as session:
            missing = select(LineRow.id).where(self._in_period, ~is_copied).order_by(*order)
            line_ids = session.scalars(missing).all()
        for start in range(0, len(line_ids), LINES_AT_ONCE):
            self._progress("copying lines", 0.9 * start / len(line_ids))
            self._copy(line_ids[start : start + LINES_AT_ONCE])

    def freeze(self) -> None:
        """Catch up with the changes. The rounds are limited, so no stream of readings stops it."""
        for _ in range(_CATCH_UP_ROUNDS):
            with self._platform.database.reading() as session:
                changes = self._changes(session)
            if len(changes) <= LINES_AT_ONCE:
                break
            self._progress("copying lines that have changed", 0.9)
            for start in range(0, len(changes), LINES_AT_ONCE):
                batch = dict(changes[start : start + LINES_AT_ONCE])
                self._copy(list(batch.values()), answered=list(batch))
        with self._writing() as session:
            months.lock_months(session, self.period.buyer_id)
            line_ids = sorted({line_id for _, line_id in self._changes(session)})
            for start in range(0, len(line_ids), LINES_AT_ONCE):
                lines = _settled(session, line_ids[start : start + LINES_AT_ONCE])
                self._store(session, lines, document_of(lines))
            session.execute(delete(ChangedLineRow).filter_by(period_id=self.period.id))
            session.get_one(PeriodRow, self.period.id).is_frozen = True

    def draft_invoices(self) -> None:
        """Draw up an invoice for each payer and payee, but none from a party to itself."""
        copy, period = BilledLineRow, self.period
        figures = copy.line_id, copy.day, copy.product, copy.mwh, copy.payment, copy.penalty
        lines = select(copy.payer_id, copy.payee_id, copy.dispute_id, *figures)
        lines = lines.filter_by(period_id=period.id)
        late = select(CorrectionRow.payer_id, CorrectionRow.payee_id).distinct()
        late = late.where(drafting.awaits_invoice(period.buyer_id))
        with self._platform.database.reading_one_instant() as session:
            pairs = defaultdict(Sums, {tuple(pair): Sums() for pair in session.execute(late)})
            for row in session.execute(lines.execution_options(yield_per=10 * LINES_AT_ONCE)):
                payer_id, payee_id, dispute_id, line_id, day, product, mwh, payment, penalty = row
                sums = pairs[payer_id, payee_id]
                if dispute_id:
                    sums.add_fixed_line(line_id, day, product, payment - penalty, dispute_id)
                else:
                    sums.add_line(line_id, day, product, mwh, payment, penalty)
        for done, (payer_id, payee_id) in enumerate(sorted(pairs)):
            self._progress("drawing up invoices", 0.9 + 0.1 * done / len(pairs))
            if payer_id != payee_id:
                with self._writing() as session:
                    sums = pairs[payer_id, payee_id]
                    drafting.draft_invoice(session, period, payer_id, payee_id, sums)
                time.sleep(_PAUSE_SECONDS)

    @contextmanager
    def _writing(self) -> Iterator[Session]:
        """Yield a transaction, unless a later attempt has begun, whose copies this could spoil."""
        with self._platform.transaction() as session:
            attempt = select(PeriodRow.attempt).filter_by(id=self.period.id)
            if session.scalar(attempt.with_for_update(key_share=True)) != self.period.attempt:
                raise NotYetError("another worker has taken the month over", readiness.REST_SECONDS)
            yield session

    def _changes(self, session: Session) -> list[tuple[int, str]]:
        noted = select(ChangedLineRow.number, ChangedLineRow.line_id)
        return [*session.execute(noted.filter_by(period_id=self.period.id))]

    def _copy(self, line_ids: Sequence[str], answered: Sequence[int] = ()) -> None:
        with self._platform.database.reading() as session:
            lines = _settled(session, line_ids)
        document = document_of(lines)
        with self._writing() as session:
            self._store(session, lines, document)
            session.execute(delete(ChangedLineRow).where(ChangedLineRow.number.in_(answered)))

    def _store(self, session: Session, lines: Sequence[SettlementLine], document: bytes) -> None:
        place = {"period_id": self.period.id, "document": documents.store(session, document)}
        line_ids = [line.id for line in lines]
        final = select(DisputeRow.line_id, DisputeRow.id).where(DisputeRow.status.in_(FINAL))
        fixed_by = dict(session.execute(final.where(DisputeRow.line_id.in_(line_ids))).all())
        rows = [
            {"line_id": line.id, "payer_id": line.payer_id, "payee_id": line.payee_id, "row": row}
            | {"day": line.day, "product": line.product, "mwh": _mwh(line), **place}
            | {
                "payment": line.payment,
                "penalty": line.penalty,
                "dispute_id": fixed_by.get(line.id),
            }
            for row, line in enumerate(lines)
        ]
        earlier = BilledLineRow.line_id.in_(line_ids)
        session.connection().execute(delete(BilledLineRow).where(earlier))
        insert_rows(session, BilledLineRow, rows)


def _settled(session: Session, line_ids: Sequence[str]) -> list[SettlementLine]:
    rows = session.scalars(select(LineRow).where(LineRow.id.in_(line_ids))).all()
    if any(row.status == "open" for row in rows):
        raise NotYetError("waiting for lines that have just been awarded")
    return latest_lines(session, rows)


def _mwh(line: SettlementLine) -> float:
    mw = line.ordered_mw if line.delivered_mw is None else line.delivered_mw
    return mw * line.period_minutes / 60
