"""The record of every change, and of all that services did in participants' names.

An entry is written in the transaction of its change. The sweeper then links it to the hash chain,
so that no request waits for another.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import bindparam, func, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import insert_rows, view_as
from flexclear.chassis.tables import AuditRow, JobRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import AuditEntry, Role
from flexclear.core.errors import EngineError
from flexclear.core.files.documents import canonical, digest
from flexclear.core.tracing import REQUEST_ID

BATCH = 2000

Entry = dict[str, object]

_HASHED = (
    *("id", "participant_id", "key_id", "service", "method", "path", "admitted"),
    *("content_hash", "request_id"),
)
_ALL = select(AuditRow.__table__)
_LINK = update(AuditRow).where(AuditRow.id == bindparam("entry"))


@dataclass(frozen=True)
class Chain:
    length: int
    head: str
    """This is the last entry's hash, which vouches for all before it."""
    waiting: int


def of_request(
    caller: Caller, method: str, path: str, admitted: bool = True, content_hash: str | None = None
) -> Entry:
    by = {"service": caller.service, "key_id": caller.key_id, "content_hash": content_hash}
    return _entry(caller.participant_id, method, path, admitted) | by


def record(session: Session, *entries: Entry) -> None:
    insert_rows(session, AuditRow, entries)


def record_seal(session: Session, job: JobRow, input_hash: str) -> None:
    entry = _entry(job.participant_id, "SEAL", job.result_url)
    record(session, entry | {"content_hash": input_hash})


def record_command(session: Session, participant_id: str, command: str) -> None:
    record(session, _entry(participant_id, "COMMAND", command))


def link_entries(session: Session) -> int:
    """Add waiting entries to the chain, and say how many."""
    serialise(session, "audit chain")
    linked = select(AuditRow.number, AuditRow.hash).where(AuditRow.number.is_not(None))
    last = session.execute(linked.order_by(AuditRow.number.desc()).limit(1)).first()
    number, head = (last.number, last.hash) if last else (0, "")
    links = []
    waiting = session.execute(_ALL.where(AuditRow.number.is_(None)).limit(BATCH))
    for entry in sorted(waiting, key=lambda entry: entry.id):
        number, head = number + 1, _hash(head, number + 1, entry)
        links.append({"entry": entry.id, "number": number, "hash": head})
    if links:
        session.connection().execute(_LINK, links)
    return len(links)


def verify(session: Session, known_head: str | None = None) -> Chain:
    """Recompute the chain. Only a head that was noted elsewhere shows that its end was cut off."""
    number, head, has_met = 0, "", known_head is None
    in_order = _ALL.order_by(AuditRow.number).limit(BATCH)
    while entries := session.execute(in_order.where(AuditRow.number > number)).all():
        for entry in entries:
            if entry.number != (number := number + 1):
                raise EngineError(f"the audit trail lacks entry {number}")
            if entry.hash != (head := _hash(head, number, entry)):
                raise EngineError(f"entry {number} of the audit trail has been changed")
            has_met = has_met or head == known_head
    if not has_met:
        raise EngineError("no entry has that hash: the audit trail was cut off or rewritten")
    others = select(func.count()).where(func.coalesce(AuditRow.number, 0) < 1)
    return Chain(number, head, session.execute(others).scalar_one())


def list_audit_entries(session: Session, caller: Caller, window: Window) -> Page[AuditEntry]:
    """The caller's changes, and what services did in its name. An admin sees all."""
    query = select(AuditRow)
    if Role.ADMIN not in caller.roles:
        query = query.filter_by(participant_id=caller.participant_id)
    return window.of_query(session, query, AuditRow.id, view_as(AuditEntry))


def _entry(participant_id: str, method: str, path: str, admitted: bool = True) -> Entry:
    entry = {"id": new_id("audit"), "participant_id": participant_id, "created_at": system_now()}
    request = {"method": method, "path": path, "request_id": REQUEST_ID.get()}
    return {**entry, **request, "admitted": admitted}


def _hash(previous: str, number: int, entry: Any) -> str:
    fields = {name: getattr(entry, name) for name in _HASHED}
    created_at = f"{entry.created_at:%Y-%m-%dT%H:%M:%S.%fZ}"
    link = {"created_at": created_at, "number": number, "previous": previous}
    return digest(canonical(fields | link))
