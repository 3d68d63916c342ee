"""Profiles as a product."""

from collections.abc import Iterable, Iterator

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.flex.profiles import BidMove, ProfileAward
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.sites import Site
from flexclear.flex.grids.spots import Spots
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import Claim, Place
from flexclear.flex.products.interface import (
    Awards,
    BidOutcome,
    CaseFields,
    Injection,
    Order,
    Product,
    ResultTable,
)
from flexclear.flex.products.profiles import bids, moves, orders
from flexclear.flex.products.profiles.tables import ProfileAwardRow, ProfileBidRow


class Profiles(Product):
    intake = bids.INTAKE
    event_field = "profiles"
    result_tables = (
        ResultTable(
            "profile-awards",
            ProfileAward,
            "What became of each profile, and any later cancellation: "
            "one's own, or all for the DSO.",
            orders.list_awards,
        ),
    )

    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Spots
    ) -> CaseFields:
        posted = session.scalars(select(ProfileBidRow).filter_by(call_id=call.id)).all()
        return {"profiles": [moves.in_case(bid, locator, call.version) for bid in posted]}

    def site_claims(
        self, session: Session, call: CallRow, aggregator: str | None
    ) -> Iterator[Claim]:
        """All sites that are measured together are metered, so each has a claim, if of no MW."""
        query = select(ProfileBidRow.aggregator, ProfileBidRow.claims, ProfileBidRow.pool)
        query = query.where(ProfileBidRow.is_at_site(call, aggregator))
        for owner, claims, sites in session.execute(query):
            yield from _claims(owner, claims)
            for move in {(period, direction) for _, period, direction, _ in claims}:
                yield from (Claim(Place(owner, site, *move), 0.0) for site in sites or ())

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        outcomes, all_lines = [], []
        for outcome in result.profiles:
            row, lines = orders.store(session, call, outcome)
            order = orders.award_view(session, row, for_dso=False) if row.option else None
            outcomes.append(BidOutcome(row.aggregator, row.amount, order))
            all_lines += lines
        return Awards(outcomes, all_lines)

    def outlay(self, session: Session, call: CallRow) -> float:
        standing = select(ProfileAwardRow.amount).filter_by(call_id=call.id, cancelled_at=None)
        return float(sum(session.scalars(standing)))

    def orders(self, session: Session, call: CallRow) -> Iterator[Order]:
        standing = select(ProfileAwardRow).filter_by(call_id=call.id, cancelled_at=None)
        for award in session.scalars(standing.order_by(ProfileAwardRow.id)).all():
            for claim in _claims(award.aggregator, award.claims):
                yield Order(award.profile, claim.place, call.version, claim.mw)

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
        ordered = orders.ordered_on_day(schedule).order_by(ProfileAwardRow.id)
        for order, version in session.execute(
            ordered.join(CallRow, CallRow.id == ProfileAwardRow.call_id).add_columns(
                CallRow.version
            )
        ).all():
            bid = session.get_one(ProfileBidRow, (order.call_id, order.aggregator, order.profile))
            for move in (BidMove(**fields) for fields in order.moves if order.stands):
                where = bid.spread or moves.site_of_move(move), version
                is_payback = move.direction not in bid.sold_directions
                yield Injection(order.call_id, move.period, *where, move.injection_mw, is_payback)

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        changes = func.count() + func.count(ProfileAwardRow.cancelled_at)
        query = orders.ordered_on_day(schedule).with_only_columns(changes)
        return session.execute(query).scalar_one()


def _claims(aggregator: str, stored: Iterable[tuple[Site, int, str, float]]) -> Iterator[Claim]:
    for site, period, direction, mw in stored:
        yield Claim(Place(aggregator, site, period, direction), mw)
