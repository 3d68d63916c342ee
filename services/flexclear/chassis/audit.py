"""The record of what services did in participants' names."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.database import new_id
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.tables import AuditRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import AuditEntry, Role


def record(session: Session, caller: Caller, method: str, path: str, admitted: bool) -> None:
    session.add(
        AuditRow(
            id=new_id("audit"),
            service=caller.service,
            key_id=caller.key_id,
            participant_id=caller.participant_id,
            method=method,
            path=path,
            admitted=admitted,
        )
    )


def list_entries(session: Session, caller: Caller, window: Window) -> Page[AuditEntry]:
    """An admin sees all, and others what was done for them."""
    query = select(AuditRow)
    if Role.ADMIN not in caller.roles:
        query = query.filter_by(participant_id=caller.participant_id)
    return window.of_query(
        session,
        query,
        AuditRow.id,
        lambda row: AuditEntry.model_validate(row, from_attributes=True),
    )
