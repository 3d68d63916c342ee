"""Publishing a stage: its documents, its settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy.orm import Session

from flexclear.chassis.markets.archive import Publication
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.metered_sales import MeteredSales
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import lock_payees, new_line
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.contracts.events import CostFound, Redispatched
from flexclear.contracts.iso.api import Activation, Award, StagePayment
from flexclear.contracts.iso.clearing import FullResult, Payment, Redispatch, Result
from flexclear.contracts.settlement import Product
from flexclear.iso.auctions import AUCTIONS, CONTRACTS
from flexclear.iso.contracts import real_time_reserve
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.pricing.payments import Position, day_ahead_positions, real_time_positions
from flexclear.iso.results import Prices, Share
from flexclear.iso.tables import DayAheadRow, IsoAuctionRow, RealTimeRow

_AWARDED = ("mw", "recovery_mw", "reserve_up_mw", "reserve_down_mw")


class DayAheadPublication(Publication):
    def __init__(self, auction_id: str, case: CommitmentCase, result: FullResult) -> None:
        self._result, self._contracts = result, case.contracts
        self._positions = list(day_ahead_positions(case, result, result.periods))
        shares = _shares(self._positions, result.payments, "day_ahead")
        schedules = (*result.units, *result.renewables, *result.demand_response)
        for position, schedule in zip(self._positions, schedules, strict=True):
            share = shares[position.seller.participant or ""]
            share.awards.extend(_awards(position, dict(schedule)))
        public, prices = documents.part_of(result, Result), _prices(result, case.periods)
        super().__init__(auction_id, shares, document=public, full_document=result, prices=prices)

    def store(self, session: Session) -> None:
        auction, result = session.get_one(IsoAuctionRow, self.auction_id), self._result
        self.add_row(session, DayAheadRow)
        uplifts = [paid.uplift for paid in result.payments]
        periods = range(1, len(result.periods) + 1)
        metered = _metered(session, auction)
        lines = list(_lines(auction, self._positions, uplifts, periods, "energy", metered))
        reserve = real_time_reserve(self._contracts, metered.bids, Timeline.of(auction.horizon))
        metered.book(lines, list(reserve))
        amounts = {paid.participant: Decimal(0) for paid in result.payments if paid.participant}
        for line in lines:
            amounts[line.payee_id] += line.awarded
        AUCTIONS.tell_of_result(session, auction, CostFound(cost=result.cost), amounts)
        metered.announce()


class RealTimePublication(Publication):
    """A run's figures are for the day so far. Only what is new in them is booked."""

    def __init__(
        self,
        auction_id: str,
        case: CommitmentCase,
        schedule: FullResult,
        result: Redispatch,
        earlier: Redispatch | None,
    ) -> None:
        self._result = result
        self._positions = list(real_time_positions(case, schedule, result, result.last_period))
        self._uplifts = [
            paid.uplift - (earlier.payments[at].uplift if earlier else 0)
            for at, paid in enumerate(result.payments)
        ]
        shares = _shares(self._positions, result.payments, "real_time")
        for position in self._positions:
            shares[position.seller.participant or ""].activations.extend(
                Activation(**_seller(position), period=period, mw=mw, price_per_mwh=price)
                for period, mw, price, _ in position.sales[0].lines(case.hours)
            )
        prices = _prices(result, result.last_period)
        super().__init__(auction_id, shares, full_document=result, prices=prices)

    def store(self, session: Session) -> None:
        auction, result = session.get_one(IsoAuctionRow, self.auction_id), self._result
        span = Redispatched(first_period=result.first_period, last_period=result.last_period)
        self.add_row(session, RealTimeRow, **dict(span))
        periods = range(result.first_period, result.last_period + 1)
        metered, end = _metered(session, auction), Span.of(auction.horizon, periods.stop).first
        lines = list(_lines(auction, self._positions, self._uplifts, periods, "balancing", metered))
        lock_payees(
            session, [*(line.payee_id for line in lines), *(owner for owner, _ in metered.bids)]
        )
        decided = HoldRow.state == "reserved", HoldRow.first_quarter < end
        holds.change(session, HoldRow.subject_id == auction.id, *decided, mw=0.0, mwh=0.0)
        metered.book(lines)
        announce(session, auction.operator_id, "redispatch.published", auction.id, span)
        for owner in sorted({line.payee_id for line in lines}):
            announce(session, owner, "activations.published", auction.id, span)
        metered.announce()


def _metered(session: Session, auction: IsoAuctionRow) -> MeteredSales:
    return MeteredSales(session, AUCTIONS.venue(auction), CONTRACTS.noun, auction.settlement)


def _prices(result: FullResult | Redispatch, last_period: int) -> Prices:
    return Prices(
        buses=[prices.bus for prices in result.buses],
        per_mwh=[prices.price_per_mwh[:last_period] for prices in result.buses],
    )


def _seller(position: Position) -> dict[str, Any]:
    """Return the fields that name a seller, with the id that its participant chose."""
    seller = position.seller
    is_bid = position.kind != "renewable"  # the operator uploads the renewables
    name = BidRef.in_case(seller.id, seller.participant or "").bid if is_bid else seller.id
    return {"kind": position.kind, "participant": seller.participant, "id": name, "bus": seller.bus}


def _shares(
    positions: Sequence[Position],
    payments: Sequence[Payment],
    stage: Literal["day_ahead", "real_time"],
) -> dict[str, Share]:
    shares: dict[str, Share] = defaultdict(Share)
    for position, paid in zip(positions, payments, strict=True):
        payment = StagePayment(**dict(paid) | {"id": _seller(position)["id"]}, stage=stage)
        shares[paid.participant or ""].payments.append(payment)
    return shares


def _awards(position: Position, schedule: dict[str, Any]) -> Iterator[Award]:
    seller = _seller(position)
    for at, price in enumerate(position.sales[0].price_per_mwh.tolist()):
        amounts = {name: schedule[name][at] for name in _AWARDED if name in schedule}
        is_on = bool(schedule.get("on", schedule["mw"])[at])
        if is_on or any(amounts.values()):
            yield Award(**seller, period=at + 1, price_per_mwh=price, on=is_on, **amounts)


def _lines(
    auction: IsoAuctionRow,
    positions: Sequence[Position],
    uplifts: Sequence[Decimal],
    periods: range,
    energy: Product,
    metered: MeteredSales,
) -> Iterator[LineRow]:
    """The operator is everybody's counterparty. Uplift is booked in the last period."""
    horizon, operator = auction.horizon, auction.operator_id
    for position, uplift in zip(positions, uplifts, strict=True):
        if (seller := position.seller).participant in (None, operator):
            continue
        entries: list[tuple[Product, bool, int, float, float, Decimal]] = [
            (
                energy if sale.product == "energy" else "reserve",
                mw > 0 and sale.product != "reserve_down",
                *(period, abs(mw), price, amount),
            )
            for sale in position.sales
            for period, mw, price, amount in sale.lines(horizon.period_hours)
            if period in periods
        ]
        entries += [("uplift", True, periods[-1], 0.0, 0.0, uplift)] if uplift else []
        bid = _seller(position)["id"]
        metering = (
            metered.line_fields(seller.participant or "", bid)
            if position.kind == "contract"
            else {}
        )
        for product, is_up, period, mw, price, amount in entries:
            yield new_line(
                horizon,
                product,
                amount,
                market="iso",
                subject_id=auction.id,
                payer_id=operator,
                payee_id=seller.participant,
                location=f"iso/{operator}" + ("" if seller.bus is None else f"/{seller.bus}"),
                period=period,
                direction="up" if is_up else "down",
                ordered_mw=mw,
                price_per_mwh=price,
                **{"bid": bid} | (metering if product == energy else {}),
            )
