"""Use cases: the keys with which one service calls another."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import add_service_key
from flexclear.chassis.refusals import existing
from flexclear.chassis.storage.database import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_as
from flexclear.chassis.tables import ServiceKeyRow
from flexclear.contracts.common import Page
from flexclear.contracts.registry import IssuedServiceKey, NewServiceKey, ServiceKey

_view = view_as(ServiceKey)


def issue(session: Session, new: NewServiceKey) -> IssuedServiceKey:
    row, secret = add_service_key(session, new.service, new.scopes)
    return IssuedServiceKey(**dict(_view(row)), secret=secret)


def list_all(session: Session, window: Window) -> Page[ServiceKey]:
    return window.of_query(session, select(ServiceKeyRow), ServiceKeyRow.id, _view)


def get(session: Session, key_id: str) -> ServiceKey:
    return _view(_find(session, key_id))


def revoke(session: Session, key_id: str) -> ServiceKey:
    row = _find(session, key_id)
    row.revoked_at = row.revoked_at or now()
    return _view(row)


def _find(session: Session, key_id: str) -> ServiceKeyRow:
    return existing(session.get(ServiceKeyRow, key_id), "service key", key_id)
