"""Options as a product: what a day's calls have reserved, and what is left of each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import and_, select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import Block, Result
from flexclear.contracts.flex.real_time import Option
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.grids.spots import Spot, Spots, Spread
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.blocks.product import award_rows, store_awards, won_on_day
from flexclear.flex.products.blocks.tables import AwardRow, BidRow
from flexclear.flex.products.interface import Awards, CaseFields, Product, ResultReader, ResultTable

_FROM_AWARD = (
    "aggregator",
    "bid",
    "bus",
    "connection",
    "period",
    "direction",
    "reserved_mw",
    "fee",
)


@dataclass(frozen=True)
class Holding:
    award: AwardRow
    bid: BidRow
    uses: list[AwardRow]
    hold: HoldRow | None

    @property
    def case_id(self) -> str:
        """Return the option's id in later calls, where bids of the same id may meet."""
        in_its_call = f"{self.bid.call_id}/{self.bid.id}"
        return BidRef(self.bid.aggregator, in_its_call).case_id

    @property
    def activated_mw(self) -> float:
        return round(sum(use.mw for use in self.uses), 8)

    def rest(self, period_count: int, spot: Spot) -> Block | None:
        """Return what is left of the option, as a plain block at the activation price."""
        block = self.bid.as_block(spot)
        plain = {"price_per_mwh": block.option_price_per_mwh, "id": self.case_id}
        plain |= dict.fromkeys(("reservation_fee", "activation_price_per_mwh"))
        if not (unsold := remainder(block, self.award.mw, _landed([self.award]), period_count)):
            return None
        reserved = unsold.model_copy(update=plain | {"quantity_mw": self.award.reserved_mw})
        gone_mw = self.activated_mw + (self.hold.missing_mw if self.hold else 0.0)
        return remainder(reserved, gone_mw, _landed(self.uses), period_count)

    def view(self, first_period: int) -> Option:
        unused = "lapsed" if self.bid.period < first_period else "reserved"
        return Option(
            **{term: getattr(self.award, term) for term in _FROM_AWARD},
            activated_mw=self.activated_mw,
            activation_price_per_mwh=self.bid.as_block(Spot(self.bid.bus)).option_price_per_mwh,
            status="activated" if self.uses else unused,
        )


def holdings(session: Session, schedule: ScheduleRow) -> list[Holding]:
    awards, uses = won_on_day(schedule), defaultdict(list)
    for use in session.scalars(awards.where(AwardRow.reserved_in.is_not(None))):
        uses[use.reserved_in, use.aggregator, use.bid].append(use)
    same_bidder = BidRow.call_id == AwardRow.call_id, BidRow.aggregator == AwardRow.aggregator
    its_bid = and_(*same_bidder, BidRow.id == AwardRow.bid)
    reserved = awards.where(AwardRow.reserved_mw > 0).add_columns(BidRow).join(BidRow, its_bid)
    on_day = HoldRow.subject_id.in_(days.call_ids_of(schedule)), HoldRow.state == "reserved"
    held = {
        (hold.subject_id, hold.aggregator_id, hold.bid): hold
        for hold in session.scalars(select(HoldRow).where(*on_day))
    }
    return [
        Holding(award, bid, uses[key := (bid.call_id, bid.aggregator, bid.id)], held.get(key))
        for award, bid in session.execute(reserved.order_by(AwardRow.call_id, AwardRow.block))
    ]


def held_options(
    session: Session, schedule: ScheduleRow, day: GridDay, locator: Spots
) -> list[Block]:
    """Return what is left of the options for the day's coming periods, at the locator's buses.

    An option whose place is gone from the grid can relieve nothing, and is left out.
    """
    rests = (
        held.rest(day.horizon.period_count, spot)
        for held in holdings(session, schedule)
        if (spot := locator.spot(held.award.place, held.award.version))
    )
    return [block for block in rests if block and block.period >= day.first_period]


def set_aside(session: Session, schedule: ScheduleRow) -> float:
    """Return what it would cost to use the rest of the day's options that have not lapsed."""
    first = days.first_period(session, schedule, schedule.horizon.start)
    options = (held.view(first) for held in holdings(session, schedule))
    return schedule.horizon.period_hours * sum(
        (option.reserved_mw - option.activated_mw) * max(option.activation_price_per_mwh, 0.0)
        for option in options
        if option.period >= first
    )


def _landed(awards: Sequence[AwardRow]) -> dict[int, float]:
    mw: dict[int, float] = defaultdict(float)
    for payback in (payback for award in awards for payback in award.paybacks):
        mw[payback["period"]] += payback["mw"]
    return mw


def _list_options(session: Session, reader: ResultReader, window: Window) -> Page[Option]:
    reserved = set(session.scalars(reader.visible(AwardRow).where(AwardRow.reserved_mw > 0)))
    first = days.first_period(session, reader.call.schedule, reader.call.created_at)
    held = holdings(session, reader.call.schedule)
    return window.of_list([holding.view(first) for holding in held if holding.award in reserved])


class Options(Product):
    """An option is offered as a block with a fee, and so has no bids or tables of its own.

    A call that takes no bids is an exercise. Its blocks are what is left of the day's options.
    """

    event_field = "activations"
    kind = INTAKE.noun
    result_tables = (
        ResultTable(
            "options",
            Option,
            "What became of each reserved option: an aggregator's own, or all for the DSO.",
            _list_options,
        ),
    )

    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Spots
    ) -> CaseFields:
        blocks = held_options(session, call.schedule, day, locator)
        if not call.takes_bids:
            periods = call.mandate["firm_periods"]
            return {"blocks": [block for block in blocks if block.period in periods]}
        mandate = call.stated_mandate
        stands_by = day.has_faults and (
            mandate.contingency_cover == "options" or mandate.option_periods
        )
        return {"held_options": blocks if call.assessment or stands_by else []}

    def outlay(self, session: Session, call: CallRow) -> float:
        """Count what has been used of the call's options, and the rest until it lapses."""
        first, total = days.first_period(session, call.schedule, call.created_at), 0.0
        for held in holdings(session, call.schedule):
            if held.award.call_id == call.id:
                option = held.view(first)
                unused_mw = (
                    option.reserved_mw - option.activated_mw if option.period >= first else 0
                )
                per_hour = unused_mw * max(option.activation_price_per_mwh, 0.0)
                total += per_hour * call.schedule.horizon.period_hours
                total += float(sum(use.amount for use in held.uses))
        return total

    def limited_holds(self, session: Session, call: CallRow) -> list[tuple[str, HoldRow]]:
        held = [] if call.takes_bids else holdings(session, call.schedule)
        return [(option.case_id, option.hold) for option in held if option.hold]

    def standby_pools(self, session: Session, schedule: ScheduleRow) -> list[Spread]:
        named = won_on_day(schedule).where(AwardRow.reserved_mw > 0, AwardRow.pool_id.is_not(None))
        pools = named.with_only_columns(AwardRow.pool_id, AwardRow.direction).distinct()
        return [Spread._make(row) for row in session.execute(pools)]

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        if call.takes_bids:
            return Awards()
        held = {holding.case_id: holding for holding in holdings(session, call.schedule)}
        used_mw = {activation.block: activation.mw for activation in result.activations}
        exercised = [block for block in case.blocks if block.id in used_mw]
        lock_payees(session, {block.aggregator for block in exercised})
        for block in exercised:  # What is used is sold from now on, and no longer reserved.
            if hold := held[block.id].hold:
                hold.resize(max(round(hold.mw - used_mw[block.id], 9), 0.0))
        bids = {case_id: holding.bid for case_id, holding in held.items()}
        return store_awards(session, call, list(award_rows(session, call, exercised, bids, result)))
