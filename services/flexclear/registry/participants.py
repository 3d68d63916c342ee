"""Use cases: participants, their keys, and the keys with which one service calls another."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller, add_key, new_service_key
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.refusals import ConflictError, existing
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import KeyRow, ParticipantRow, ServiceKeyRow
from flexclear.contracts.common import Id, Page
from flexclear.contracts.registry import (
    IssuedKey,
    IssuedServiceKey,
    Key,
    NewKey,
    NewParticipant,
    NewServiceKey,
    Participant,
    Role,
    ServiceKey,
)
from flexclear.core.errors import Fault, InputError

FIRST_ADMIN = "admin"

_participant = view_as(Participant)
_key, _service_key = view_as(Key), view_as(ServiceKey)
SERVICE_KEYS = Visible(
    "service key", ServiceKeyRow.id, lambda _: select(ServiceKeyRow), _service_key
)


def create_participant(session: Session, new: NewParticipant) -> Participant:
    serialise(session, f"participant {new.id}")
    if session.get(ParticipantRow, new.id):
        raise ConflictError(f"the participant '{new.id}' exists already")
    row = ParticipantRow(id=new.id, name=new.name or new.id, roles=sorted(set(new.roles)))
    return _participant(added(session, row))


def get_participant(session: Session, participant_id: str) -> Participant:
    row = existing(session.get(ParticipantRow, participant_id), "participant", participant_id)
    return _participant(row)


def get_own_participant(session: Session, caller: Caller) -> Participant:
    """Its roles are those that the key carries."""
    participant = get_participant(session, caller.participant_id)
    return participant.model_copy(update={"roles": sorted(caller.roles)})


def list_participants(session: Session, window: Window) -> Page[Participant]:
    return window.of_query(session, select(ParticipantRow), ParticipantRow.id, _participant)


def issue_key(session: Session, new: NewKey) -> IssuedKey:
    participant = get_participant(session, new.participant_id)
    roles = set(new.roles or participant.roles)
    if beyond := sorted(roles - set(participant.roles)):
        message = f"'{participant.id}' does not have the role {', '.join(beyond)}"
        raise InputError(Fault(field="roles", message=message))
    row = KeyRow(id=new_id("key"), participant_id=participant.id, roles=sorted(roles))
    secret = add_key(session, row)
    return IssuedKey(**dict(_key(row)), secret=secret)


def list_keys(session: Session, window: Window, participant_id: Id | None = None) -> Page[Key]:
    query = select(KeyRow)
    if participant_id:
        query = query.where(KeyRow.participant_id == participant_id)
    return window.of_query(session, query, KeyRow.id, _key)


def get_key(session: Session, key_id: str) -> Key:
    return _key(existing(session.get(KeyRow, key_id), "key", key_id))


def revoke_key(session: Session, key_id: str) -> Key:
    row = existing(session.get(KeyRow, key_id), "key", key_id)
    row.revoked_at = row.revoked_at or now()
    return _key(row)


def first_admin_key(session: Session) -> IssuedKey | None:
    """Issue an admin's key if the platform has never had one."""
    serialise(session, "first admin")
    if any(Role.ADMIN in roles for roles in session.scalars(select(KeyRow.roles))):
        return None
    if (admin := session.get(ParticipantRow, FIRST_ADMIN)) is None:
        create_participant(session, NewParticipant(id=FIRST_ADMIN, roles=[Role.ADMIN]))
    elif Role.ADMIN not in admin.roles:
        return None
    return issue_key(session, NewKey(participant_id=FIRST_ADMIN))


def issue_service_key(session: Session, new: NewServiceKey) -> IssuedServiceKey:
    secret = add_key(session, row := new_service_key(new.service, new.scopes))
    return IssuedServiceKey(**dict(_service_key(row)), secret=secret)


def revoke_service_key(session: Session, admin: Caller, key_id: str) -> ServiceKey:
    row = SERVICE_KEYS.find(session, admin, key_id)
    row.revoked_at = row.revoked_at or now()
    return _service_key(row)
