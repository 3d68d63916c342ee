"""Keys, and who is calling."""

import secrets
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import UnauthenticatedError
from flexclear.chassis.tables import KeyRow
from flexclear.contracts.registry import Role
from flexclear.core.documents import digest


@dataclass(frozen=True)
class Caller:
    participant_id: str
    key_id: str
    roles: frozenset[Role]


def new_secret() -> str:
    return f"fc_{secrets.token_urlsafe(32)}"


def hash_secret(secret: str) -> str:
    """A fast hash is enough for 256 random bits."""
    return digest(secret.encode())


def authenticate(session: Session, secret: str) -> Caller:
    key = session.scalar(select(KeyRow).where(KeyRow.secret_hash == hash_secret(secret)))
    if key is None or key.revoked_at:
        raise UnauthenticatedError("the key is unknown or has been revoked")
    return Caller(key.participant_id, key.id, frozenset(map(Role, key.roles)))
