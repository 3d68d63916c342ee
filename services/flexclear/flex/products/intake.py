"""Taking the bids of any product, within the capacity that all products have left."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view
from flexclear.chassis.markets.bid_kinds import BidKind, Check, FormT, Sent
from flexclear.chassis.storage.rows import among
from flexclear.flex.calls import days
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.forwarding.sales import forwarded_place
from flexclear.flex.products.capacity import Capacity, Selection
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Intake
from flexclear.flex.resources.tables import ResourceRow


def bid_kind(intake: Intake[FormT]) -> BidKind[CallRow, FormT]:
    def checker(
        session: Session, call: CallRow, sent: Sequence[Sent[FormT]]
    ) -> Check[CallRow, FormT]:
        def named(column: str) -> set[int] | None:
            values = {value for _, table in sent for value in table.columns.get(column, ())}
            return values if column in intake.form.model_fields else None

        aggregators = {caller.participant_id for caller, _ in sent}
        capacity = _capacity(session, call, Selection(aggregators, named("bus"), named("period")))
        return lambda post: intake.check(post, capacity)

    terms = intake.noun, intake.table, intake.form, intake.most, checker, intake.rows_of
    return BidKind(CALLS, *terms, shares_transactions=intake.shares_transactions)


def _capacity(session: Session, call: CallRow, only: Selection) -> Capacity:
    """Find what is approved, and what the day's calls and other markets hold of that."""
    capacity, schedule = Capacity(), call.schedule
    approved = select(
        ResourceRow.aggregator_id, ResourceRow.bus, ResourceRow.directions, ResourceRow.capacity_mw
    ).filter_by(grid_id=schedule.grid_id, status="approved")
    near = only.of_aggregators(ResourceRow.aggregator_id), among(ResourceRow.bus, only.buses)
    for aggregator, bus, directions, mw in session.execute(approved.where(*near)):
        for direction in directions:
            capacity.approved[aggregator, bus, direction] += mw
    # An option that is exercised stays within what was reserved.
    for other in session.scalars(days.calls_of(schedule).where(CallRow.kind != "exercise")).all():
        held = capacity.here if other is call else capacity.elsewhere
        for product in PRODUCTS:
            claims = product.awarded_claims if other.status == "published" else product.bid_claims
            for claim in claims(session, other, only):
                held[claim.place] += claim.mw
    for row in days.legs_of(session, schedule):
        leg, place = leg_view(row), forwarded_place(row)
        capacity.elsewhere[place] += leg.open_mw + leg.all_sold_mw
    return capacity
