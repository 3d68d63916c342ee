"""The life that every call and auction shares: open, closed at a gate, cleared, and published.

Whoever changes bids holds a shared lock on the gate, and whoever closes it an exclusive one. So a
bid is either committed before the input is sealed, or finds the gate closed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, Literal, TypeVar

import structlog
from sqlalchemy import ColumnElement, ForeignKey, and_, select, true
from sqlalchemy.orm import Mapped, Session, declared_attr, mapped_column, relationship

from flexclear.chassis.access import audit
from flexclear.chassis.jobs import jobs
from flexclear.chassis.metering import reminders
from flexclear.chassis.outbox.events import Payload, announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, PendingError, existing
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Venue
from flexclear.chassis.resources.shortfalls import Cut, tell_of_cuts
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.storage.documents import ModelT
from flexclear.chassis.storage.rows import Identified, added
from flexclear.chassis.tables import JobRow
from flexclear.chassis.timekeeping import appointments
from flexclear.chassis.timekeeping.tables import AppointmentRow
from flexclear.contracts.common import GateStatus
from flexclear.contracts.events import GateClosed, InMarket
from flexclear.contracts.registry import Job, Role
from flexclear.contracts.resources import BidsCut
from flexclear.core.cases.sealing import CaseT, Sealable
from flexclear.core.errors import Fault, InputError
from flexclear.core.settlement_terms import SettlementTerms
from flexclear.core.time import Horizon
from flexclear.core.tracing import traced

Lock = Literal["shared", "exclusive"]

_STATUS_BY_JOB: dict[str, GateStatus] = {
    "queued": "clearing",
    "running": "clearing",
    "succeeded": "published",
    "failed": "failed",
    "cancelled": "failed",
}

log = structlog.get_logger()


class Gated(Identified):
    __abstract__ = True

    gate_at: Mapped[datetime]
    closed_at: Mapped[datetime | None] = mapped_column(index=True)
    cancelled: Mapped[bool] = mapped_column(default=False)
    input_hash: Mapped[str | None] = mapped_column(ForeignKey("documents.digest"))
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"))
    """This job is the latest attempt to clear the sealed input."""

    @declared_attr
    def job(self) -> Mapped[JobRow | None]:
        """It is read in one statement with the row, since the status follows from both.

        On PostgreSQL a later statement could see the job's success without what it has stored.
        """
        return relationship(JobRow, lazy="joined")

    @classmethod
    def is_open(cls) -> ColumnElement[bool]:
        return and_(cls.closed_at.is_(None), cls.gate_at > now())

    @classmethod
    def is_listed(cls) -> ColumnElement[bool]:
        return true()

    @property
    def status(self) -> GateStatus:
        if self.cancelled:
            return "cancelled"
        if self.job:
            return _STATUS_BY_JOB[self.job.status]
        return "open" if now() < self.gate_at else "clearing"

    @property
    def opener_id(self) -> str:
        raise NotImplementedError

    @property
    def horizon(self) -> Horizon:
        raise NotImplementedError

    @property
    def queue(self) -> jobs.Queue:
        return jobs.Queue.GENERAL

    @property
    def strict_terms(self) -> SettlementTerms | None:
        """Return the settlement terms, if this is under a programme or a strict auction."""
        return None

    @property
    def takes_bids(self) -> bool:
        """Tell whether this was ever open for bids, and so concerns the bidders."""
        return True


GatedT = TypeVar("GatedT", bound=Gated)


def locked(session: Session, row: GatedT, lock: Lock) -> GatedT:
    serialise(session, **{lock: _gate(row.id)})
    return session.get_one(type(row), row.id, populate_existing=True)  # its job too


def keep_gate(session: Session, subject_id: str) -> None:
    """Keep a gate as it is until the transaction ends."""
    serialise(session, shared=_gate(subject_id))


def bidder_lock(bidder: str) -> str:
    """Name the lock that keeps two requests of a bidder from both taking the same room."""
    return f"bids {bidder}"


def _gate(subject_id: str) -> str:
    """Name a gate's lock. With a row lock, a stream of bids could delay the closing for ever."""
    return f"gate {subject_id}"


def check_gate(gate_at: datetime) -> None:
    if gate_at <= now():
        raise InputError(Fault(field="gate_at", message="should be in the future"))


@dataclass(frozen=True)
class Lifecycle(Generic[GatedT]):
    """This is one market's lifecycle. Its service checks who may see or steer a row."""

    market: str
    noun: str
    table: type[GatedT]
    bidders: list[Role]
    gather: Callable[[Session, GatedT], Sealable]
    """This collects everything that the clearing depends on."""
    cuts: Mapping[str, Cut]
    """These cut down a bid of each kind that holds resources."""

    @property
    def clear_kind(self) -> str:
        return f"{self.market}.clear"

    @property
    def route(self) -> str:
        """Return the path of one call or auction within its service."""
        return f"/{self.noun}s/{{{self.noun}_id}}"

    def venue(self, row: GatedT) -> Venue:
        gate_at = min(row.gate_at, row.closed_at or row.gate_at)
        return Venue(self.market, row.id, row.opener_id, row.horizon, gate_at)

    def lock_gate(self, session: Session, row: GatedT) -> GatedT:
        """Take the locks that are needed to close a gate."""
        return locked(session, row, "exclusive")

    def waits_its_turn(self, session: Session, row: GatedT) -> bool:
        """Tell whether a gate that is due is to be sealed a moment later. It takes no more bids."""
        return False

    def cut_at_gate(self, session: Session, row: GatedT) -> dict[str, BidsCut]:
        """Cut the bids down to what their resources may and can still deliver."""
        raise NotImplementedError

    def open(self, session: Session, row: GatedT, view: Callable[[GatedT], ModelT]) -> ModelT:
        appointments.note_gate(session, row.id, row.gate_at)
        if row.strict_terms:
            instants = (row.gate_at - ahead for ahead in reminders.AHEAD)
            appointments.note(
                session, f"{self._reminder} {row.id}", [at for at in instants if at > now()]
            )
        self.tell_bidders(session, row, "opened", shown := view(added(session, row)))
        return shown

    @property
    def _reminder(self) -> str:
        return f"{self.market}-{self.noun}-reminder"

    def offered(self, session: Session, row: GatedT) -> list[reminders.Offered]:
        """Return the resources that may be ordered, as things stand before the gate."""
        return reminders.offered_in(session, holds.of_open_bids(row.id))

    def remind_bidders(self, platform: Platform) -> None:
        """Tell of missing nominations. They are found without a lock, and told once."""
        with platform.database.reading() as session:
            due = select(AppointmentRow.subject_id).where(appointments.reached(self._reminder))
            names = session.scalars(due).all()
        for name in names:
            with platform.database.reading() as session:
                row, lacking = self.find(session, name.split()[1]), {}
                if row.status == "open" and (terms := row.strict_terms):
                    offers = self.offered(session, row)
                    lacking = reminders.baselines_due(session, self.venue(row), terms, offers)
            with platform.transaction() as session:
                if appointments.take(session, name):
                    for bidder, notice in sorted(lacking.items()):
                        announce(session, bidder, "baselines.due", row.id, notice)

    def find(self, session: Session, subject_id: str) -> GatedT:
        return existing(session.get(self.table, subject_id), self.noun, subject_id)

    def admit_bids(self, session: Session, subject_id: str, bidder: str | None) -> GatedT:
        """Keep the gate from closing until this transaction ends, or refuse if it has."""
        serialise(session, bidder and bidder_lock(bidder), shared=_gate(subject_id))
        fresh = session.get(self.table, subject_id, populate_existing=True)
        self._refuse_if_cancelled(row := existing(fresh, self.noun, subject_id))
        if row.status != "open":
            closed_at = min(row.gate_at, row.closed_at or row.gate_at)
            raise ConflictError(f"the gate closed at {closed_at:%Y-%m-%dT%H:%M:%SZ}")
        return row

    def seal(self, session: Session, row: GatedT) -> None:
        """Close the gate and queue the clearing. Done again, it gathers the input anew."""
        cuts = {} if row.closed_at else self.cut_at_gate(session, row)
        holds.close_gate(session, row.id)
        appointments.forget_gate(session, row.id)
        row.input_hash = documents.store(session, self.gather(session, row).seal())
        row.closed_at, row.job = row.closed_at or now(), self._enqueue(session, row)
        audit.record_seal(session, row.job, row.input_hash)
        self.tell_bidders(session, row, "closed", GateClosed(input_hash=row.input_hash))
        tell_of_cuts(session, row.id, cuts)

    def clear_now(self, session: Session, row: GatedT) -> Job:
        """Close the gate early, or try a failed clearing again on the same sealed input."""
        self._refuse_if_cancelled(self.lock_gate(session, row))
        if row.job is None:
            self.seal(session, row)
        elif row.status == "failed":
            row.job = self._enqueue(session, row)
        assert row.job is not None
        return jobs.job_view(row.job)

    def cancel(self, session: Session, row: GatedT) -> GatedT:
        # The job first, since a worker that seals again holds its job and then takes the row.
        if row.job_id:
            jobs.cancel(session, row.job_id)
        if job_id := locked(session, row, "exclusive").job_id:
            jobs.cancel(session, job_id)
            session.refresh(row.job)
        if row.status == "published":
            raise ConflictError("the result has been published")
        if not row.cancelled:
            row.cancelled, row.closed_at = True, row.closed_at or now()
            holds.release(session, holds.of_open_bids(row.id))
            appointments.forget_gate(session, row.id)
            self.tell_bidders(session, row, "cancelled", {})
        return row

    def close_due_gates(self, platform: Platform) -> None:
        table = self.table
        with platform.database.reading() as session:
            due = select(table.id).where(table.closed_at.is_(None), table.gate_at <= now())
            ids = session.scalars(due.order_by(table.gate_at, table.id)).all()
        for due_id in ids:
            try:
                with traced(), platform.transaction() as session:
                    row = self.lock_gate(session, session.get_one(table, due_id))
                    if row.closed_at is None and not self.waits_its_turn(session, row):
                        self.seal(session, row)
            except Exception:  # one must not hold up the others
                log.exception("gate not closed", subject=due_id)

    def check_published(self, row: GatedT, with_cause: bool) -> None:
        """Raise unless the result is published. A failure's cause may be secret to bidders."""
        self._refuse_if_cancelled(row)
        if (status := row.status) == "failed" and row.job:
            cause = f": {row.job.failure}" if with_cause else ""
            raise ConflictError(f"the clearing failed{cause}")
        if status != "published":
            raise PendingError(status)

    def sealed_input(self, session: Session, row: GatedT, model: type[CaseT]) -> CaseT:
        if row.input_hash is None:
            message = f"the bids stay sealed, since the {self.noun} has not reached its gate"
            raise ConflictError(message)
        return model.unseal(documents.load_bytes(session, row.input_hash))

    def case_to_clear(self, platform: Platform, subject_id: str, model: type[CaseT]) -> CaseT:
        with platform.database.reading() as session:
            return self.sealed_input(session, self.find(session, subject_id), model)

    def tell_bidders(self, session: Session, row: GatedT, happened: str, payload: Payload) -> None:
        if row.takes_bids:
            fields = InMarket(market=self.market, **dict(payload))
            announce(session, self.bidders, f"{self.noun}.{happened}", row.id, fields)

    def _enqueue(self, session: Session, row: GatedT) -> JobRow:
        url = f"/v1/{self.market}/{self.noun}s/{row.id}/result"
        return jobs.enqueue(session, self.clear_kind, row.id, row.opener_id, url, row.queue)

    def _refuse_if_cancelled(self, row: GatedT) -> None:
        if row.cancelled:
            raise ConflictError(f"the {self.noun} was cancelled")
