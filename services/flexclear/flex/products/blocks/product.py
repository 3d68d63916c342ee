"""Blocks as a product."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.contracts.flex.api import Award, PaybackLine
from flexclear.contracts.flex.clearing import Result
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.blocks import awards, bids
from flexclear.flex.products.blocks.tables import AwardRow, BidRow
from flexclear.flex.products.capacity import Claim, Selection
from flexclear.flex.products.interface import Awards, CaseFields, Injection, Product, ResultTable


class Blocks(Product):
    """An option that is exercised becomes an award of a block, and counts as one from then on."""

    intake = bids.INTAKE
    event_field = "activations"
    result_tables = (
        ResultTable(
            "awards",
            Award,
            "What became of each bid, and why: an aggregator's own, or all for the DSO.",
            awards.list_awards,
        ),
        ResultTable(
            "paybacks",
            PaybackLine,
            "The payback schedule: an aggregator's own, or all for the DSO.",
            awards.list_paybacks,
        ),
    )

    def case_fields(self, session: Session, call: CallRow, day: GridDay) -> CaseFields:
        posted = session.scalars(select(BidRow).filter_by(call_id=call.id))
        return {"blocks": [bid.as_block() for bid in posted]}

    def bid_claims(self, session: Session, call: CallRow, only: Selection) -> list[Claim]:
        return only.summed(session, BidRow.quantity_mw, BidRow.call_id == call.id)

    def awarded_claims(self, session: Session, call: CallRow, only: Selection) -> list[Claim]:
        return only.summed(session, AwardRow.mw, AwardRow.call_id == call.id)

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        blocks = case.blocks if call.takes_bids else []
        rows = list(awards.award_rows(call, blocks, result))
        leftovers = partial(awards.leftovers, blocks, rows)
        return replace(awards.store(session, call, rows), leftovers=leftovers)

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
        activated = session.scalars(awards.won_on_day(schedule).where(AwardRow.mw > 0))
        for award in sorted(activated, key=lambda award: (award.call_id, award.block)):
            per_mw = complex(1, award.reactive_mvar_per_mw) * (1 if award.direction == "up" else -1)
            yield Injection(award.period, award.bus, award.mw * per_mw)
            for payback in award.paybacks:
                yield Injection(payback["period"], award.bus, -payback["mw"] * per_mw)

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        won = awards.won_on_day(schedule).with_only_columns(func.count(AwardRow.block))
        return session.execute(won).scalar_one()
