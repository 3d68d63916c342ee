"""The options that a day's calls have reserved, and what is left of each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import and_
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.contracts.flex.clearing import Block
from flexclear.contracts.flex.real_time import Option
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.blocks.awards import won_on_day
from flexclear.flex.products.blocks.tables import AwardRow, BidRow

_FROM_AWARD = ("aggregator", "bid", "bus", "period", "direction", "reserved_mw", "fee")


@dataclass(frozen=True)
class Holding:
    award: AwardRow
    bid: BidRow
    uses: list[AwardRow]

    @property
    def case_id(self) -> str:
        """In later calls, where bids of the same id may meet."""
        in_its_call = f"{self.bid.call_id}/{self.bid.id}"
        return BidRef(self.bid.aggregator, in_its_call).case_id

    @property
    def activated_mw(self) -> float:
        return round(sum(use.mw for use in self.uses), 8)

    def rest(self, period_count: int) -> Block | None:
        """As a plain block at the activation price."""
        block = self.bid.as_block()
        plain = {"price_per_mwh": block.option_price_per_mwh, "id": self.case_id}
        plain |= dict.fromkeys(("reservation_fee", "activation_price_per_mwh"))
        if not (unsold := remainder(block, self.award.mw, _landed([self.award]), period_count)):
            return None
        reserved = unsold.model_copy(update=plain | {"quantity_mw": self.award.reserved_mw})
        return remainder(reserved, self.activated_mw, _landed(self.uses), period_count)

    def view(self, first_period: int) -> Option:
        unused = "lapsed" if self.bid.period < first_period else "reserved"
        return Option(
            **{term: getattr(self.award, term) for term in _FROM_AWARD},
            activated_mw=self.activated_mw,
            activation_price_per_mwh=self.bid.as_block().option_price_per_mwh,
            status="activated" if self.uses else unused,
        )


def holdings(session: Session, schedule: ScheduleRow) -> list[Holding]:
    awards, uses = won_on_day(schedule), defaultdict(list)
    for use in session.scalars(awards.where(AwardRow.reserved_in.is_not(None))):
        uses[use.reserved_in, use.aggregator, use.bid].append(use)
    its_bid = and_(
        BidRow.call_id == AwardRow.call_id,
        BidRow.aggregator == AwardRow.aggregator,
        BidRow.id == AwardRow.bid,
    )
    reserved = awards.where(AwardRow.reserved_mw > 0).add_columns(BidRow).join(BidRow, its_bid)
    return [
        Holding(award, bid, uses[bid.call_id, bid.aggregator, bid.id])
        for award, bid in session.execute(reserved.order_by(AwardRow.call_id, AwardRow.block))
    ]


def _landed(awards: Sequence[AwardRow]) -> dict[int, float]:
    mw: dict[int, float] = defaultdict(float)
    for payback in (payback for award in awards for payback in award.paybacks):
        mw[payback["period"]] += payback["mw"]
    return mw
