"""Use cases: parties, which stand in for DNS, and congestion points."""

import base64
import binascii
from collections.abc import Sequence
from datetime import date

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.refusals import ConflictError, existing
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.common import Page
from flexclear.contracts.flex.uftp import (
    CongestionPoint,
    Message,
    NewCongestionPoint,
    NewParty,
    Party,
)
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.flex.grids import history
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.sites import Locator
from flexclear.flex.uftp import check_installed
from flexclear.flex.uftp.follower import OUTBOX
from flexclear.flex.uftp.tables import MessageRow, PartyRow, PointRow

_ROLES = {"AGR": Role.AGGREGATOR, "DSO": Role.DSO}

_party = view_as(Party)
POINTS = owned_by("congestion point", PointRow.dso_id, view_as(CongestionPoint))


def put_party(session: Session, settings: Settings, participant_id: str, new: NewParty) -> Party:
    """Register a party, or replace one, as for a new key or endpoint."""
    found = session.get(ParticipantRow, participant_id)
    participant = existing(found, "participant", participant_id)
    check_installed()
    if (role := _ROLES[new.role]) not in participant.roles:
        raise InputError(Fault(field="role", message=f"needs a participant with the role {role}"))
    if new.role == "DSO":
        signing_key(settings, new.domain, new.public_key)
    OUTBOX.start(session)
    other = party_at(session, new.domain, new.role)
    if other and other.participant_id != participant_id:
        raise ConflictError(f"{new.domain} is the domain of {other.participant_id}")
    row = PartyRow(participant_id=participant_id, **new.model_dump(mode="json"))
    return _party(session.merge(row))


def remove_party(session: Session, participant_id: str) -> None:
    """Nothing more is taken from it or sent to it."""
    session.delete(existing(session.get(PartyRow, participant_id), "party", participant_id))


def list_parties(session: Session, caller: Caller, window: Window) -> Page[Party]:
    """The DSOs and oneself. An admin sees all."""
    query = select(PartyRow)
    if Role.ADMIN not in caller.roles:
        is_caller = PartyRow.participant_id == caller.participant_id
        query = query.where(or_(PartyRow.role == "DSO", is_caller))
    return window.of_query(session, query, PartyRow.participant_id, _party)


def party_at(session: Session, domain: str, role: str) -> PartyRow | None:
    return session.scalar(select(PartyRow).filter_by(domain=domain, role=role))


def signing_key(settings: Settings, domain: str, public_key: str) -> str:
    """Return a DSO's private key, which is in the settings so that no backup holds it."""
    key = settings.uftp_signing_keys.get(domain, "")
    try:
        is_its_pair = base64.b64decode(key)[32:] == base64.b64decode(public_key)
    except binascii.Error:
        is_its_pair = False
    if not is_its_pair:
        message = f"FLEXCLEAR_UFTP_SIGNING_KEYS does not hold its private key for {domain}"
        raise InputError(Fault(field="public_key", message=message))
    return key


def add_congestion_point(session: Session, dso: Caller, new: NewCongestionPoint) -> CongestionPoint:
    grid = own_grid(session, dso, new.grid_id)
    version = history.candidates(session, grid.id, new.version)[0].number
    locator = Locator(session, grid.id, version)
    unknown = sorted(bus for bus in set(new.buses) if not locator.has_bus(bus))
    refuse(Fault(field="buses", message=f"the grid has no bus {bus}") for bus in unknown)
    serialise(session, f"congestion points {grid.dso_id}")
    if other := point_at(session, grid.dso_id, new.address):
        raise ConflictError(f"{quote(new.address)} is mapped already, as {other.id}")
    for other in session.scalars(select(PointRow).filter_by(grid_id=grid.id)).all():
        # One MW would count as delivery at both.
        if shared := _buses(other, locator) & set(new.buses):
            raise ConflictError(f"bus {min(shared)} belongs to {quote(other.address)}")
    terms = new.model_dump() | {"buses": sorted(set(new.buses)), "version": version}
    row = added(session, PointRow(id=new_id("point"), dso_id=grid.dso_id, **terms))
    return POINTS.view(row)


def remove_point(session: Session, dso: Caller, point_id: str) -> None:
    """Remove a congestion point. Offers that were spread over its buses stay."""
    session.delete(POINTS.find(session, dso, point_id))


def point_at(session: Session, dso_id: str, address: str) -> PointRow | None:
    return session.scalar(select(PointRow).filter_by(dso_id=dso_id, address=address))


def approved_resources(
    session: Session, grid_id: str, aggregator_id: str, day: date
) -> Sequence[ResourceRow]:
    approved = {"grid_id": grid_id, "aggregator_id": aggregator_id, "status": "approved"}
    rows = session.scalars(select(ResourceRow).filter_by(**approved).order_by(ResourceRow.id))
    return [row for row in rows if row.is_valid_on(day) and capacity_mw(row)]


def capacity_mw(resource: ResourceRow, direction: str | None = None) -> float:
    """Return the power within the DSO's limit, in a direction or else in the larger one."""
    return max(map(resource.limited_mw, [direction] if direction else DIRECTIONS))


def at_point(
    point: PointRow, resources: Sequence[ResourceRow], locator: Locator
) -> Sequence[ResourceRow]:
    """Return the resources that lie behind a congestion point in the locator's version."""
    buses = _buses(point, locator)
    return [row for row in resources if locator.bus(row.site, row.version) in buses]


def _buses(point: PointRow, locator: Locator) -> set[int]:
    found = (locator.bus(bus, point.version) for bus in point.buses)
    return {bus for bus in found if bus is not None}


def list_messages(session: Session, caller: Caller, window: Window) -> Page[Message]:
    """An aggregator's own, or the requests, orders and settlements of a DSO."""
    sent = MessageRow.kind.in_(("FlexRequest", "FlexOrder", "FlexSettlement"))
    as_dso = sent & (MessageRow.dso_id == caller.participant_id)
    query = select(MessageRow).where(or_(MessageRow.aggregator_id == caller.participant_id, as_dso))
    return window.of_query(session, query, MessageRow.id, view_as(Message))
