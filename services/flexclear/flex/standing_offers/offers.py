"""Use cases: an aggregator keeps its standing offers on a grid."""

from collections.abc import Iterator

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import existing
from flexclear.chassis.resources.locks import lock_aggregators
from flexclear.chassis.resources.names import Names
from flexclear.chassis.resources.pools import fresh
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import in_batches, insert_rows
from flexclear.contracts.common import Page, Receipt
from flexclear.contracts.flex.standing_offers import MAX_STANDING_OFFERS, StandingBid, StandingOffer
from flexclear.core.errors import (
    Fault,
    InputError,
    faults_in_row,
    listing,
    quote,
    refuse,
    repeated_ids,
)
from flexclear.core.model import Label
from flexclear.core.tables import Table
from flexclear.flex.calls.calls import VISIBLE_CALLS
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.grids import history
from flexclear.flex.grids.areas import area_connections
from flexclear.flex.grids.grids import visible_grid
from flexclear.flex.standing_offers.bidding import drafts_of
from flexclear.flex.standing_offers.tables import StandingOfferRow


def post_standing_offers(
    session: Session, aggregator: Caller, grid_id: str, table: Table[StandingOffer]
) -> Receipt:
    """Adds offers, or changes those with these ids. They bid at each later gate on the grid."""
    key, ids = _locked_key(session, aggregator, grid_id), table.columns["id"]
    if not ids and not table.faults:
        raise InputError("the table has no standing offers")
    total = len({*ids, *session.scalars(select(StandingOfferRow.id).filter_by(**key))})
    if total > MAX_STANDING_OFFERS:
        raise InputError(
            f"one aggregator may have at most {MAX_STANDING_OFFERS:,} standing offers on a grid"
        )
    on_grid = fresh().filter_by(grid_id=grid_id, aggregator_id=aggregator.participant_id)
    resources = session.scalars(on_grid.where(ResourceRow.current())).all()
    names, faults = Names(resources), [*table.faults, *repeated_ids(table.row_numbers, ids)]
    idle, listed = list[str](), dict[str, list[str]]()
    areas = area_connections(session, history.in_force(session, grid_id, now().date()))
    for number, offer in zip(table.row_numbers, table.rows, strict=True):
        faults += faults_in_row(number, _problems(offer))
        named = names.behind(offer) if offer.resources or offer.portfolio else resources
        if isinstance(named, Fault):
            faults.append(named.model_copy(update={"row": number}))
            continue
        listed[offer.id] = [row.id for row in named] if offer.resources else []
        if not any(
            row.status == "approved"
            and row.limited_mw(offer.direction)
            and (not offer.area or row.connection in areas.get(offer.area, ()))
            for row in named
        ):
            idle.append(quote(offer.id))
    refuse(faults)
    for batch in in_batches(ids):
        session.execute(
            delete(StandingOfferRow).filter_by(**key).where(StandingOfferRow.id.in_(batch))
        )
    rows = [
        {
            **key,
            "id": offer.id,
            "terms": offer.model_dump(mode="json", exclude={"id"}, exclude_defaults=True),
            "resource_ids": listed[offer.id],
        }
        for offer in table.rows
    ]
    insert_rows(session, StandingOfferRow, rows)
    warning = (
        "These have no approved resource for their direction and area yet, and bid nothing until "
        f"they do: {listing(idle)}."
    )
    return Receipt(
        subject_id=grid_id, accepted=len(rows), total=total, warnings=[warning] if idle else []
    )


def replace_standing_offers(
    session: Session, aggregator: Caller, grid_id: str, table: Table[StandingOffer]
) -> Receipt:
    """The table takes the place of all the caller's on this grid. If it is refused, they stay."""
    withdraw_standing_offers(session, aggregator, grid_id)
    if not table.row_numbers and not table.faults:
        return Receipt(subject_id=grid_id, accepted=0, total=0)
    return post_standing_offers(session, aggregator, grid_id, table)


def withdraw_standing_offers(session: Session, aggregator: Caller, grid_id: str) -> None:
    session.execute(delete(StandingOfferRow).filter_by(**_locked_key(session, aggregator, grid_id)))


def withdraw_standing_offer(
    session: Session, aggregator: Caller, grid_id: str, offer_id: Label
) -> None:
    row = session.get(
        StandingOfferRow, _locked_key(session, aggregator, grid_id) | {"id": offer_id}
    )
    session.delete(existing(row, "standing offer", offer_id))


def list_standing_offers(
    session: Session, aggregator: Caller, grid_id: str, window: Window
) -> Page[StandingOffer]:
    """The caller's own, as rows that can be posted again."""
    key = {
        "grid_id": visible_grid(session, aggregator, grid_id).id,
        "aggregator": aggregator.participant_id,
    }
    own = select(StandingOfferRow).filter_by(**key)
    return window.of_query(session, own, StandingOfferRow.id, lambda row: row.offer)


def list_standing_bids(
    session: Session, aggregator: Caller, call_id: str, window: Window
) -> Page[StandingBid]:
    """What the caller's standing offers would bid if the gate closed now. Later, see its bids."""
    call = VISIBLE_CALLS.find(session, aggregator, call_id)
    if call.status != "open":
        return window.of_list([])
    drafts = drafts_of(session, CALLS.venue(call), call, aggregator.participant_id)
    return window.of_list([draft.view() for draft in drafts])


def _locked_key(session: Session, aggregator: Caller, grid_id: str) -> dict[str, str]:
    grid = visible_grid(session, aggregator, grid_id)
    lock_aggregators(session, [aggregator.participant_id])
    return {"grid_id": grid.id, "aggregator": aggregator.participant_id}


def _problems(offer: StandingOffer) -> Iterator[tuple[str, str]]:
    if not (offer.resources or offer.portfolio or offer.area):
        yield "portfolio", "give resources, a portfolio or an area"
    if offer.id in (".", ".."):
        yield "id", "cannot be part of a URL"
    if offer.from_time == "24:00":
        yield "from_time", "should be before 24:00"
    if offer.first_day and offer.last_day and offer.last_day < offer.first_day:
        yield "last_day", "is before first_day"
    if bool(offer.payback_factor) != bool(offer.payback_minutes):
        yield "payback_minutes", "and a payback_factor above zero are needed together"
    if offer.activation_price_per_mwh is not None and offer.reservation_fee_per_mwh is None:
        yield "reservation_fee_per_mwh", "is needed with an activation price"
    if (
        offer.reservation_fee_per_mwh is not None
        and offer.activation_price_per_mwh is None
        and offer.price_per_mwh < 0
    ):
        yield "activation_price_per_mwh", "is needed with a fee if the price is negative"
