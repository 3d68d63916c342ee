"""Taking the bids of any product, within the capacity that all products have left."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view
from flexclear.chassis.markets.bid_kinds import BidKind, Check, FormT, Sent
from flexclear.flex.calls import days
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.forwarding.sales import forwarded_place
from flexclear.flex.grids.sites import Locator, site_of
from flexclear.flex.products.capacity import Capacity, Claim, Place, Selection
from flexclear.flex.products.catalogue import claims_of
from flexclear.flex.products.interface import Intake
from flexclear.flex.products.places import Places
from flexclear.flex.resources.tables import ResourceRow


def bid_kind(intake: Intake[FormT]) -> BidKind[CallRow, FormT]:
    def checker(
        session: Session, call: CallRow, sent: Sequence[Sent[FormT]]
    ) -> Check[CallRow, FormT]:
        def named(column: str) -> set[int] | None:
            values = {value for _, table in sent for value in table.columns.get(column, ())}
            return values - {None} if column in intake.form.model_fields else None

        aggregators = {caller.participant_id for caller, _ in sent}
        names_connections = any(any(table.columns.get("connection", ())) for _, table in sent)
        buses = None if names_connections else named("bus")
        capacity = _capacity(session, call, Selection(aggregators, buses, named("period")))
        if "connection" not in intake.form.model_fields:
            return lambda post: intake.check(post, capacity)
        places = Places(session, call, capacity.approved)
        return lambda post: intake.check(
            replace(post, table=places.placed(post.stored.bidder, post.table)), capacity
        )

    terms = intake.noun, intake.table, intake.form, intake.most, checker, intake.rows_of
    return BidKind(
        CALLS,
        *terms,
        shares_transactions=intake.shares_transactions,
        horizon_of=lambda call: call.schedule.horizon,
    )


def _capacity(session: Session, call: CallRow, only: Selection) -> Capacity:
    """Find what is approved, and what the day's calls and other markets hold of that.

    The sites are those of the call's version of the grid.
    """
    capacity, schedule = Capacity(), call.schedule
    locator = Locator(session, schedule.grid_id, call.version)

    def hold(held: dict[Place, float], claims: Iterable[Claim], named_in: int) -> None:
        for place, mw, _ in claims:
            if (site := locator.site(place.site, named_in)) is not None:
                held[place._replace(site=site)] += mw

    row = ResourceRow
    approved = select(
        row.aggregator_id, row.bus, row.connection, row.version, row.directions, row.capacity_mw
    ).filter_by(grid_id=schedule.grid_id, status="approved")
    near = only.of_buses(row) | (row.version != call.version)
    found = session.execute(approved.where(only.of_aggregators(row.aggregator_id), near))
    for aggregator, bus, connection, version, directions, mw in found.all():
        if (site := locator.site(site_of(bus, connection), version)) is not None:
            for direction in directions:
                capacity.approved[aggregator, site, direction] += mw
    # An option that is exercised stays within what was reserved.
    for other in session.scalars(days.calls_of(schedule).where(CallRow.kind != "exercise")).all():
        held = capacity.here if other is call else capacity.elsewhere
        wanted = only if other.version == call.version else only._replace(buses=None)
        hold(held, claims_of(session, other, wanted), other.version)
    for forwarded in days.legs_of(session, schedule):
        leg, (_, version) = leg_view(forwarded), days.site_of_leg(forwarded)
        claim = Claim(forwarded_place(forwarded), leg.open_mw + leg.all_sold_mw)
        hold(capacity.elsewhere, [claim], version)
    return capacity
