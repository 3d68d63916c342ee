"""Use cases: an aggregator declares resources unavailable, and buyers learn what is missing."""

from sqlalchemy import Select, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.resources import shortfalls
from flexclear.chassis.resources.holds import LEG
from flexclear.chassis.resources.locks import lock_aggregators
from flexclear.chassis.resources.names import selected
from flexclear.chassis.resources.tables import HoldRow, ResourceRow, UnavailabilityRow
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import insert_rows, view_as
from flexclear.contracts.common import Id, Page
from flexclear.contracts.resources import (
    NewUnavailability,
    Shortfall,
    Unavailability,
    UnavailabilityReceipt,
)
from flexclear.core.errors import refuse
from flexclear.core.tables.intervals import Intervals
from flexclear.registry.resources.entries import seen_by


def declare(
    session: Session, aggregator: Caller, table: Intervals[NewUnavailability]
) -> UnavailabilityReceipt:
    owner, faults = aggregator.participant_id, list(table.faults)
    lock_aggregators(session, [owner])
    resources = selected(session, owner, table.rows, faults)
    refuse(faults)
    lock_payees(session, [owner])
    terms = {
        number: row.model_dump(exclude={"resource", "portfolio"})
        for number, row in table.rows.items()
    }
    alike = {"aggregator_id": owner, "created_at": now()}
    rows = [
        {"id": new_id("unavailability"), "resource_id": resource.id, **alike, **terms[number]}
        for number, resource in resources
    ]
    insert_rows(session, UnavailabilityRow, rows)
    start, end = (
        min(row.start for row in table.rows.values()),
        max(row.end for row in table.rows.values()),
    )
    short = shortfalls.note_shortfalls(session, [owner], Span.between(start, end))
    shortfalls.tell_of_shortfalls(session, short)
    return UnavailabilityReceipt(accepted=len(rows), shortfalls=len(short))


def withdraw_unavailability(session: Session, aggregator: Caller, unavailability_id: str) -> None:
    """New bids may rest on the resource again. What is missing of an award stays missing.

    A contract counts again in the coming periods for which no call has closed in the meantime.
    """
    row = UNAVAILABILITIES.find(session, aggregator, unavailability_id)
    if row.aggregator_id != aggregator.participant_id:
        raise NotFoundError("unavailability", unavailability_id)
    lock_aggregators(session, [row.aggregator_id])
    lock_payees(session, [row.aggregator_id])
    session.delete(row)
    shortfalls.restore_contracts(session, row.aggregator_id, Span.between(row.start, row.end))


def list_shortfalls(
    session: Session, caller: Caller, window: Window, subject_id: Id | None = None
) -> Page[Shortfall]:
    """The orders and options that their aggregator cannot deliver, for it and for their buyer."""
    party = caller.participant_id
    own = or_(HoldRow.aggregator_id == party, HoldRow.buyer_id == party)
    query = select(HoldRow).where(own, HoldRow.missing_mw > 0, HoldRow.mw > 0, HoldRow.kind != LEG)
    found = session.scalars(query.filter_by(subject_id=subject_id) if subject_id else query).all()
    page = window.of_sorted(sorted(found, key=_cursor), _cursor)
    return Page(items=[shortfalls.shortfall_view(hold) for hold in page.items], next=page.next)


def _cursor(hold: HoldRow) -> str:
    return f"{hold.first_quarter:010}-{hold.number:019}"


def _visible(caller: Caller) -> Select[UnavailabilityRow]:
    return select(UnavailabilityRow).join(ResourceRow).where(seen_by(caller))


UNAVAILABILITIES = Visible(
    "unavailability", UnavailabilityRow.id, _visible, view_as(Unavailability)
)
