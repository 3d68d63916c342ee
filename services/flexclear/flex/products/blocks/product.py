"""Blocks as a product: what a result gives them, and the settlement lines that follow.

A block that is reserved as an option has the reservation in the same award.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import partial

from sqlalchemy import Select, func, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.tables import OPPOSITE
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import Award, PaybackLine
from flexclear.contracts.flex.clearing import REASONS, Block, Result
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts.positions import hand_over
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.sites import site_of
from flexclear.flex.grids.spots import Spots
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.blocks import bids
from flexclear.flex.products.blocks.standby import without_slow_options
from flexclear.flex.products.blocks.tables import AwardRow, BidRow
from flexclear.flex.products.capacity import Claim, Place
from flexclear.flex.products.interface import (
    Awards,
    BidOutcome,
    CaseFields,
    Injection,
    Order,
    Product,
    ResultReader,
    ResultTable,
)
from flexclear.flex.products.lines import PAID_AS, call_line

_COPIED = ("aggregator", "period", "direction", "quantity_mw", "price_per_mwh")
_LEAST_FORWARDED_MW = 1e-6


def won_on_day(schedule: ScheduleRow) -> Select[AwardRow]:
    """Select the awards that activate or reserve something on the schedule's grid and day."""
    won = or_(AwardRow.mw > 0, AwardRow.reserved_mw > 0)
    return select(AwardRow).where(AwardRow.call_id.in_(days.call_ids_of(schedule)), won)


def award_rows(
    session: Session,
    call: CallRow,
    blocks: Sequence[Block],
    bids: Mapping[str, BidRow],
    result: Result,
) -> Iterator[AwardRow]:
    """Yield an award for each block, at the place that its bid named. `bids` is by block."""
    call_ids = {bid.call_id for bid in bids.values()}
    versions = {call_id: session.get_one(CallRow, call_id).version for call_id in call_ids}
    activations = {activation.block: activation for activation in result.activations}
    reservations = {reservation.block: reservation for reservation in result.reservations}
    reasons = {rejection.block: rejection.reason for rejection in result.rejections}
    paybacks, last_period = defaultdict(list), call.horizon.period_count
    for payback in result.paybacks:
        paybacks[payback.block].append({"period": payback.period, "mw": payback.mw})
    for block in blocks:
        activation, reservation = activations.get(block.id), reservations.get(block.id)
        bid = bids[block.id]
        yield AwardRow(
            call_id=call.id,
            block=block.id,
            bid=bid.id,
            reserved_in=None if bid.call_id == call.id else bid.call_id,
            bus=bid.bus,
            connection=bid.connection,
            version=versions[bid.call_id],
            **bid.backing,
            pool_id=bid.pool_id,
            **{term: getattr(block, term) for term in (*_COPIED, "reactive_mvar_per_mw")},
            mw=activation.mw if activation else 0.0,
            amount=activation.amount if activation else Decimal(0),
            reserved_mw=reservation.mw if reservation else 0.0,
            fee=reservation.fee if reservation else Decimal(0),
            paybacks=paybacks[block.id],
            crosses_midnight=any(row["period"] > last_period for row in paybacks[block.id]),
            reason=reasons.get(block.id),
        )


def store_awards(session: Session, call: CallRow, awards: Sequence[AwardRow]) -> Awards:
    session.add_all(awards)
    outcomes = [
        BidOutcome(
            aggregator=award.aggregator,
            amount=award.amount + award.fee,
            order=_view(award) if award.mw else None,
            is_reserved=award.reserved_mw > 0,
        )
        for award in awards
    ]
    return Awards(outcomes, [line for award in awards for line in _lines(session, call, award)])


def leftovers(
    blocks: Sequence[Block], awards: Sequence[AwardRow], aggregator: str
) -> Iterator[LegRow]:
    """Yield a leg for each of the aggregator's blocks that is not wholly bought or reserved."""
    for block, award in zip(blocks, awards, strict=True):
        mw = round(award.quantity_mw - award.mw - award.reserved_mw, 9)
        if award.aggregator == aggregator and mw >= _LEAST_FORWARDED_MW:
            reason = "it needs a payback" if block.payback_factor else None
            reason = "only up blocks go on" if block.direction != "up" else reason
            yield LegRow(
                bid=award.bid,
                period=block.period,
                mw=mw,
                price_per_mwh=block.price_per_mwh,
                terms={
                    "bus": award.bus,
                    "connection": award.connection,
                    "version": award.version,
                    "pool_id": award.pool_id,
                    "mvar_per_mw": block.reactive_mvar_per_mw,
                    "is_whole": block.min_quantity_mw > award.mw,
                },
                status="kept" if reason else "checking",
                reason=reason,
            )


def list_awards(session: Session, reader: ResultReader, window: Window) -> Page[Award]:
    return window.of_query(session, reader.visible(AwardRow), AwardRow.block, _view)


def list_paybacks(session: Session, reader: ResultReader, window: Window) -> Page[PaybackLine]:
    lines = [
        PaybackLine(
            aggregator=award.aggregator,
            bid=award.bid,
            bus=award.bus,
            connection=award.connection,
            direction=OPPOSITE[award.direction],
            **payback,
        )
        for award in session.scalars(reader.visible(AwardRow).where(AwardRow.mw > 0))
        for payback in award.paybacks
    ]
    return window.of_list(sorted(lines, key=lambda line: (line.period, line.aggregator, line.bid)))


def _lines(session: Session, call: CallRow, award: AwardRow) -> Iterator[LineRow]:
    if not (award.mw or award.reserved_mw):
        return
    bid = session.get_one(BidRow, (award.reserved_in or call.id, award.aggregator, award.bid))
    line, place, paid = partial(call_line, call, bid), _place(award), []
    if award.reserved_mw:
        paid.append(line("reservation_fee", Claim(place, award.reserved_mw), award.fee))
    if award.mw:
        order = Claim(place, award.mw), award.amount, award.price_per_mwh
        paid.append(line(PAID_AS[call.kind], *order))
    is_option = bool(award.reserved_mw or award.reserved_in)
    if bid.contract_id:
        contract = session.get_one(ContractRow, bid.contract_id)
        for own in paid:
            own.promise, own.terms = contract.promise_on(own.day), contract.tender.settlement
    elif is_option and session.get_one(CallRow, bid.call_id).programme_id:
        for own in paid:
            own.promise = f"{bid.call_id}/{bid.case_id}"
    yield from paid
    for payback in award.paybacks:
        back = place._replace(period=payback["period"], direction=OPPOSITE[award.direction])
        yield line("payback", Claim(back, payback["mw"]))


def _place(award: AwardRow) -> Place:
    return Place(award.aggregator, award.site, award.period, award.direction)


def _per_mw(award: AwardRow) -> complex:
    return complex(1, award.reactive_mvar_per_mw) * (1 if award.direction == "up" else -1)


def _crossing_midnight(session: Session, schedule: ScheduleRow) -> Sequence[AwardRow]:
    """Return the awards of the day before whose payback reaches into the schedule's day."""
    eve = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day - timedelta(1)
    calls = select(CallRow.id).join(ScheduleRow).where(*eve)
    crossing = select(AwardRow).where(AwardRow.call_id.in_(calls), AwardRow.crosses_midnight)
    return session.scalars(crossing.order_by(AwardRow.call_id, AwardRow.block)).all()


def _from_the_day_before(session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
    """Yield that payback as its mean in each period, since the days' periods may differ."""
    today = schedule.horizon
    for award in _crossing_midnight(session, schedule):
        eve = session.get_one(CallRow, award.call_id).horizon
        for payback in award.paybacks:
            span = Span.of(eve, payback["period"])
            for period in range(1, today.period_count + 1):
                own = Span.of(today, period)
                if share := span.overlap(own) / own.length:
                    mva = -payback["mw"] * share * _per_mw(award)
                    yield Injection(
                        award.call_id, period, award.place, award.version, mva, is_payback=True
                    )


def _draw_on_contracts(
    session: Session, call: CallRow, awards: Sequence[tuple[BidRow, AwardRow]]
) -> None:
    """Take from the contracts' holds the MW that these awards are about to hold."""
    won = [(bid, award) for bid, award in awards if award.mw or award.reserved_mw]
    if any(bid.contract_id for bid, _ in won):
        lock_payees(session, {bid.aggregator for bid, _ in won})
    for bid, award in won:
        if bid.contract_id:
            contract, span = (
                session.get_one(ContractRow, bid.contract_id),
                Span.of(call.horizon, bid.period),
            )
            hand_over(session, contract, span, award.mw + award.reserved_mw)


def _posted(session: Session, call: CallRow) -> Sequence[BidRow]:
    return session.scalars(select(BidRow).filter_by(call_id=call.id)).all()


def _view(row: AwardRow) -> Award:
    explanations: dict[str | None, str] = dict(REASONS.items())
    return view_with(Award, row, explanation=explanations.get(row.reason))


class Blocks(Product):
    """An option that is exercised becomes an award of a block, and counts as one from then on."""

    intake = bids.INTAKE
    event_field = "activations"
    keeps_run_limits = True
    result_tables = (
        ResultTable(
            "awards",
            Award,
            "What became of each bid, and why: an aggregator's own, or all for the DSO.",
            list_awards,
        ),
        ResultTable(
            "paybacks",
            PaybackLine,
            "The payback schedule: an aggregator's own, or all for the DSO.",
            list_paybacks,
        ),
    )

    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Spots
    ) -> CaseFields:
        posted = _posted(session, call)
        locator.load(bid.pool_id for bid in posted)
        blocks = [bid.as_block(locator.spot_in_case(bid.place, call.version)) for bid in posted]
        return {"blocks": without_slow_options(session, call, blocks) if day.has_faults else blocks}

    def site_claims(self, session: Session, call: CallRow, aggregator: str | None) -> list[Claim]:
        key = BidRow.aggregator, BidRow.bus, BidRow.connection, BidRow.period, BidRow.direction
        totals = select(*key, func.sum(BidRow.quantity_mw)).group_by(*key)
        totals = totals.where(BidRow.is_at_site(call, aggregator))
        return [
            Claim(Place(owner, site_of(bus, connection), period, direction), mw)
            for owner, bus, connection, period, direction, mw in session.execute(totals)
        ]

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        blocks = case.blocks if call.takes_bids else []
        posted = {bid.case_id: bid for bid in _posted(session, call)}
        rows = list(award_rows(session, call, blocks, posted, result))
        _draw_on_contracts(session, call, [(posted[row.block], row) for row in rows])
        # What a contract has not sold stays reserved, and so cannot go on to another market.
        free = [at for at, row in enumerate(rows) if posted[row.block].contract_id is None]
        unsold = partial(leftovers, [blocks[at] for at in free], [rows[at] for at in free])
        return replace(store_awards(session, call, rows), leftovers=unsold)

    def outlay(self, session: Session, call: CallRow) -> float:
        won = session.scalars(won_on_day(call.schedule).filter_by(call_id=call.id))
        return float(sum(award.amount + award.fee for award in won))

    def orders(self, session: Session, call: CallRow) -> Iterator[Order]:
        won = won_on_day(call.schedule).filter_by(call_id=call.id).order_by(AwardRow.block)
        for award in session.scalars(won).all():
            yield Order(award.bid, _place(award), award.version, award.mw + award.reserved_mw)

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
        activated = session.scalars(won_on_day(schedule).where(AwardRow.mw > 0))
        for award in sorted(activated, key=lambda award: (award.call_id, award.block)):
            where, bid = (award.place, award.version), BidRef(award.aggregator, award.bid)
            yield Injection(award.call_id, award.period, *where, award.mw * _per_mw(award), bid=bid)
            for payback in award.paybacks:
                if (period := payback["period"]) <= schedule.horizon.period_count:
                    mva = -payback["mw"] * _per_mw(award)
                    yield Injection(award.call_id, period, *where, mva, is_payback=True)
        yield from _from_the_day_before(session, schedule)

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        won = won_on_day(schedule).with_only_columns(func.count(AwardRow.block))
        return session.execute(won).scalar_one() + len(_crossing_midnight(session, schedule))
