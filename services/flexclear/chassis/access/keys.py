"""Keys, and who is calling."""

import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import ForbiddenError, UnauthenticatedError
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.chassis.tables import KeyRow, ParticipantRow, ServiceKeyRow
from flexclear.contracts.registry import ON_BEHALF_OF, Role, Scope
from flexclear.core.files.documents import digest

_VALID_KEYS = select(KeyRow.secret_hash, KeyRow.id, KeyRow.participant_id, KeyRow.roles).where(
    KeyRow.secret_hash.in_(bindparam("hashes")), KeyRow.revoked_at.is_(None)
)


@dataclass(frozen=True)
class Caller:
    participant_id: str
    key_id: str
    roles: frozenset[Role]
    service: str | None = None
    """This service acts for the participant, within `scopes`."""
    scopes: frozenset[Scope] = frozenset()


def add_key(session: Session, row: KeyRow | ServiceKeyRow) -> str:
    """Store a key with the hash of a new secret, and return that secret."""
    secret = f"fc_{secrets.token_urlsafe(32)}"
    row.secret_hash = hash_secret(secret)
    added(session, row)
    return secret


def hash_secret(secret: str) -> str:
    """Hash a secret. A fast hash is enough for 256 random bits."""
    return digest(secret.encode())


def new_service_key(service: str, scopes: Iterable[Scope]) -> ServiceKeyRow:
    return ServiceKeyRow(id=new_id("servicekey"), service=service, scopes=sorted(set(scopes)))


def participants_of(session: Session, hashes: Sequence[str]) -> list[Caller | None]:
    """Return whose key each hash is, or None if it is a service's, unknown or revoked."""
    found = {
        key.secret_hash: Caller(key.participant_id, key.id, frozenset(map(Role, key.roles)))
        for key in session.connection().execute(_VALID_KEYS, {"hashes": list(set(hashes))})
    }
    return [found.get(hashed) for hashed in hashes]


def service_acting_for(session: Session, hashed: str, on_behalf_of: str | None) -> Caller:
    """A service's key gets the roles of the participant that it names, but never an admin's."""
    agent = session.scalar(select(ServiceKeyRow).filter_by(secret_hash=hashed, revoked_at=None))
    if agent is None:
        raise UnauthenticatedError("the key is unknown or has been revoked")
    if not (participant := on_behalf_of and session.get(ParticipantRow, on_behalf_of)):
        raise ForbiddenError(f"a service's key must name a participant in {ON_BEHALF_OF}")
    roles = frozenset(map(Role, participant.roles)) - {Role.ADMIN}
    return Caller(
        participant.id, agent.id, roles, agent.service, frozenset(map(Scope, agent.scopes))
    )
