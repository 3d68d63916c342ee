"""Use cases: the keys with which one service calls another."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller, add_service_key
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.storage.database import now
from flexclear.chassis.storage.rows import view_as
from flexclear.chassis.tables import ServiceKeyRow
from flexclear.contracts.registry import IssuedServiceKey, NewServiceKey, ServiceKey

SERVICE_KEYS = Visible(
    "service key", ServiceKeyRow.id, lambda _: select(ServiceKeyRow), view_as(ServiceKey)
)


def issue(session: Session, new: NewServiceKey) -> IssuedServiceKey:
    row, secret = add_service_key(session, new.service, new.scopes)
    return IssuedServiceKey(**dict(SERVICE_KEYS.view(row)), secret=secret)


def revoke(session: Session, admin: Caller, key_id: str) -> ServiceKey:
    row = SERVICE_KEYS.find(session, admin, key_id)
    row.revoked_at = row.revoked_at or now()
    return SERVICE_KEYS.view(row)
