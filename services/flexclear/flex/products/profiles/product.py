"""Profiles as a product."""

from collections.abc import Iterable, Iterator

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.flex.profiles import BidMove, ProfileAward
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.sites import Locator, Site
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import Claim, Place, Selection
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
        self, session: Session, call: CallRow, day: GridDay, locator: Locator
    ) -> CaseFields:
        posted = session.scalars(select(ProfileBidRow).filter_by(call_id=call.id)).all()
        return {"profiles": [moves.in_case(bid, locator, call.version) for bid in posted]}

    def bid_claims(self, session: Session, call: CallRow, only: Selection) -> Iterator[Claim]:
        """All sites of a pool are metered, so each has a claim, if only of no MW."""
        query = select(ProfileBidRow.aggregator, ProfileBidRow.claims, ProfileBidRow.pool)
        query = query.where(only.of_aggregators(ProfileBidRow.aggregator))
        for aggregator, claims, pool in session.execute(query.filter_by(call_id=call.id)):
            yield from _claims(aggregator, claims)
            for move in {(period, direction) for _, period, direction, _ in claims}:
                yield from (Claim(Place(aggregator, site, *move), 0.0) for site in pool or ())

    def awarded_claims(self, session: Session, call: CallRow, only: Selection) -> Iterator[Claim]:
        query = select(ProfileAwardRow.aggregator, ProfileAwardRow.claims)
        query = query.where(only.of_aggregators(ProfileAwardRow.aggregator))
        standing = query.filter_by(call_id=call.id, cancelled_at=None)
        for aggregator, claims in session.execute(standing):
            yield from _claims(aggregator, claims)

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
            for place, mw, _ in _claims(award.aggregator, award.claims):
                yield Order(award.profile, place, call.version, mw)

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
        ordered = orders.ordered_on_day(schedule).order_by(ProfileAwardRow.id)
        for order, version in session.execute(
            ordered.join(CallRow, CallRow.id == ProfileAwardRow.call_id).add_columns(
                CallRow.version
            )
        ).all():
            for move in (BidMove(**fields) for fields in order.moves if order.stands):
                site = moves.site_of_move(move)
                yield Injection(order.call_id, move.period, site, version, move.injection_mw)

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        changes = func.count() + func.count(ProfileAwardRow.cancelled_at)
        query = orders.ordered_on_day(schedule).with_only_columns(changes)
        return session.execute(query).scalar_one()


def _claims(aggregator: str, stored: Iterable[tuple[Site, int, str, float]]) -> Iterator[Claim]:
    for site, period, direction, mw in stored:
        yield Claim(Place(aggregator, site, period, direction), mw)
