"""Batteries as a product: what a result orders of them, and what later calls see of that."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.holds import Hold
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.batteries import BatteryAward, ScheduledMove
from flexclear.contracts.flex.clearing import REASONS, Battery, EarlierMove, Result
from flexclear.core.money import payment
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.grids.spots import Spots
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.batteries import bids
from flexclear.flex.products.batteries.tables import BatteryAwardRow, BatteryRow, moved_on_day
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


def _view(row: BatteryAwardRow) -> BatteryAward:
    explanations: dict[str | None, str] = dict(REASONS.items())
    return view_with(BatteryAward, row, explanation=explanations.get(row.reason))


def _list_awards(session: Session, reader: ResultReader, window: Window) -> Page[BatteryAward]:
    return window.of_query(session, reader.visible(BatteryAwardRow), BatteryAwardRow.id, _view)


def _claims(award: BatteryAwardRow, bid: BatteryRow) -> Iterator[Claim]:
    for move in (ScheduledMove(**fields) for fields in award.moves):
        direction = "up" if move.mw > 0 else "down"
        yield Claim(Place(bid.aggregator, bid.site, move.period, direction), abs(move.mw))


def _lines(
    call: CallRow, award: BatteryAwardRow, bid: BatteryRow, congested: Collection[int]
) -> Iterator[LineRow]:
    """Yield a line for each move. Charging is metered in a congested period, and else is payback.

    The award is for discharging. Where a battery discharges only to make room for charging that the
    grid needs, that money goes onto the lines of the charging, so that it depends on the relief.
    """
    claims, kind, price = list(_claims(award, bid)), PAID_AS[call.kind], bid.price_per_mwh
    mw = defaultdict[tuple[str, bool], float](float)
    for claim in claims:
        mw[claim.place.direction, claim.place.period in congested] += claim.mw
    making_room_mw, relieving_mw = mw["up", False], mw["down", True]
    shifted_mw = min(making_room_mw, relieving_mw * bid.efficiency)
    prices = {
        ("up", True): price,
        ("up", False): price * (1 - shifted_mw / making_room_mw) if shifted_mw else price,
        ("down", True): price * shifted_mw / relieving_mw if shifted_mw else 0.0,
    }
    for claim in claims:
        if (own := prices.get((claim.place.direction, claim.place.period in congested))) is None:
            yield call_line(call, bid, "payback", claim)
        else:
            amount = payment(claim.mw, call.horizon.period_hours, own := round(own, 9))
            yield call_line(call, bid, kind, claim, amount, own)


def _kept(call: CallRow, bid: BatteryRow, lines: list[LineRow]) -> Iterator[Hold]:
    """Yield the power that a moved battery has left. A sale of it would upset its charge."""
    pool = Pool.of(lines[0].meters)
    sold = {
        (line.period, line.direction): line.ordered_mw
        for line in lines
        if line.product != "payback"
    }
    for claim in bids.claims_of(call, bid.aggregator, bid):
        if (
            mw := round(claim.mw - sold.get((claim.place.period, claim.place.direction), 0.0), 9)
        ) > 0:
            yield Hold(
                bid.aggregator,
                bid.id,
                pool,
                claim.place.period,
                claim.place.direction,
                mw,
                state="kept",
            )


class Batteries(Product):
    intake = bids.INTAKE
    event_field = "batteries"
    keeps_run_limits = recharges = True
    result_tables = (
        ResultTable(
            "battery-awards",
            BatteryAward,
            "What became of each battery, with its moves: one's own, or all for the DSO.",
            _list_awards,
        ),
    )

    def case_fields(
        self, session: Session, call: CallRow, day: GridDay, locator: Spots
    ) -> CaseFields:
        posted = session.scalars(select(BatteryRow).filter_by(call_id=call.id)).all()
        batteries = {
            bid.case_id: Battery(
                **dict(bid.terms) | {"bus": locator.spot_in_case(bid.place, call.version).bus},
                id=bid.case_id,
                aggregator=bid.aggregator,
            )
            for bid in posted
        }
        earlier: dict[tuple[str, int], float] = defaultdict(float)
        for award, bid in session.execute(moved_on_day(call.schedule)) if posted else ():
            for move in award.moves if bid.case_id in batteries else ():
                earlier[bid.case_id, move["period"]] += move["mw"]
        moves = [
            EarlierMove(battery=name, period=period, mw=round(mw, 9))
            for (name, period), mw in earlier.items()
        ]
        return {"batteries": list(batteries.values()), "earlier_moves": moves}

    def site_claims(self, session: Session, call: CallRow, aggregator: str | None) -> list[Claim]:
        posted = session.scalars(select(BatteryRow).where(BatteryRow.is_at_site(call, aggregator)))
        return [claim for bid in posted for claim in bids.claims_of(call, bid.aggregator, bid)]

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        posted = {
            bid.case_id: bid
            for bid in session.scalars(select(BatteryRow).filter_by(call_id=call.id))
        }
        moves, moved_before = defaultdict(list), {move.battery for move in case.earlier_moves}
        for move in result.battery_moves:
            moves[move.battery].append(move.model_dump(exclude={"battery"}))
        congested = {violation.period for violation in result.congestions}
        outcomes, all_lines, kept = [], [], list[Hold]()
        for outcome in result.batteries:
            bid, fields = (
                posted[outcome.battery],
                outcome.model_dump(include={"aggregator", "discharged_mwh", "reason"}),
            )
            own = {"battery": bid.id, "amount": outcome.amount, "moves": moves[outcome.battery]}
            session.add(
                award := BatteryAwardRow(id=new_id("order"), call_id=call.id, **fields, **own)
            )
            outcomes.append(
                BidOutcome(bid.aggregator, award.amount, _view(award) if award.moves else None)
            )
            all_lines += (lines := list(_lines(call, award, bid, congested)))
            kept += _kept(call, bid, lines) if lines and bid.case_id not in moved_before else ()
        return Awards(outcomes, all_lines, kept=kept)

    def outlay(self, session: Session, call: CallRow) -> float:
        return float(
            sum(session.scalars(select(BatteryAwardRow.amount).filter_by(call_id=call.id)))
        )

    def orders(self, session: Session, call: CallRow) -> Iterator[Order]:
        for award, bid in session.execute(
            moved_on_day(call.schedule).where(BatteryRow.call_id == call.id)
        ).all():
            yield from (
                Order(bid.id, claim.place, call.version, claim.mw) for claim in _claims(award, bid)
            )

    def injections(self, session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
        for award, bid in session.execute(moved_on_day(schedule)).all():
            where = bid.place, session.get_one(CallRow, bid.call_id).version
            yield from (
                Injection(bid.call_id, move["period"], *where, move["mw"]) for move in award.moves
            )

    def revision(self, session: Session, schedule: ScheduleRow) -> int:
        moved = (
            moved_on_day(schedule).order_by(None).with_only_columns(func.count(BatteryAwardRow.id))
        )
        return session.execute(moved).scalar_one()
