"""Publishing a result: its documents, its settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.markets.archive import Publication
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.metered_sales import MeteredSales
from flexclear.chassis.markets.order_books import order_shares
from flexclear.chassis.settlement.lines import new_line
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.documents import part_of
from flexclear.contracts.drx.api import OwnFill
from flexclear.contracts.drx.clearing import Result
from flexclear.contracts.events import WelfareFound
from flexclear.core.money import payment
from flexclear.drx.auctions import AUCTIONS, ORDERS
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.clearing import Cleared, describe
from flexclear.drx.forwarding import SOURCE, leftovers
from flexclear.drx.resources import location
from flexclear.drx.results import PeriodCurves, Share
from flexclear.drx.tables import AuctionRow, ResultRow

_DECIMALS = 7
"""Less than this is left of a seller's sales only by the rounding of its fills."""


class ExchangePublication(Publication):
    def __init__(self, auction_id: str, case: ExchangeCase, cleared: Cleared) -> None:
        self._case, self._cleared = case, cleared
        full = describe(case, cleared)
        shares = order_shares(Share, OwnFill, case.orders, full)
        owed = {paid.participant: paid.amount for paid in full.payments}
        self._amounts = {participant: owed[participant] for participant in shares}
        self._summary = WelfareFound(welfare=full.welfare)
        super().__init__(auction_id, shares, document=part_of(full, Result), full_document=full)
        by_period = (
            [curve for curve in full.curves if curve.period == result.period]
            for result in full.periods
        )
        self._curves = [documents.content_of(PeriodCurves(curves=curves)) for curves in by_period]

    def store(self, session: Session) -> None:
        auction = session.get_one(AuctionRow, self.auction_id)
        curves = [documents.store(session, content) for content in self._curves]
        self.add_row(session, ResultRow, curves=curves)
        fills = self._cleared.outcome.fill_mw
        SOURCE.start(session, auction.id, partial(leftovers, self._case.orders, fills))
        metered = MeteredSales(session, AUCTIONS.venue(auction), ORDERS.noun, auction.terms)
        metered.book(list(self._lines(auction, metered)))
        AUCTIONS.tell_of_result(session, auction, self._summary, self._amounts)
        metered.announce()

    def _lines(self, auction: AuctionRow, metered: MeteredSales) -> Iterator[LineRow]:
        """An order on named resources has its own lines. A participant's others are added up."""
        outcome, names = self._cleared.outcome, self._cleared.book.participants
        named_mw: dict[tuple[str, int], float] = defaultdict(float)
        for (seller, bid), period, mw in self._fills(metered.bids):
            named_mw[seller, period] += mw
            yield self._line(auction, seller, period, mw, True, metered.line_fields(seller, bid))
        at = outcome.positions
        columns = (column.tolist() for column in (at.owner, at.period + 1, at.sells, at.mw))
        for owner, period, sells, mw in zip(*columns, strict=True):
            name = names[owner]
            if sells and (name, period) in named_mw:
                mw = round(mw - named_mw[name, period], _DECIMALS)
            if mw > 0:
                meters = auction.meters.get(name, []) if sells else []
                yield self._line(auction, name, period, mw, sells, {"meters": meters})

    def _fills(self, bids: Collection[tuple[str, str]]) -> Iterator[tuple[BidRef, int, float]]:
        orders, fills = self._case.orders, self._cleared.outcome.fill_mw
        for at in fills.nonzero()[0].tolist() if bids else ():
            if (bid := BidRef.in_case(orders.id[at], orders.participant[at])) in bids:
                first, mw = orders.period[at], round(float(fills[at]), 9)
                yield from (
                    (bid, period, mw)
                    for period in range(first, (orders.to_period[at] or first) + 1)
                    if mw
                )

    def _line(
        self,
        auction: AuctionRow,
        name: str,
        period: int,
        mw: float,
        sells: bool,
        metering: dict[str, Any],
    ) -> LineRow:
        """The operator is everybody's counterparty."""
        operator, price = (
            auction.operator_id,
            self._cleared.outcome.periods[period - 1].price_per_mwh or 0.0,
        )
        return new_line(
            self._case.horizon,
            "sale" if sells else "purchase",
            payment(mw, self._case.horizon.period_hours, price),
            market="drx",
            subject_id=auction.id,
            payer_id=operator if sells else name,
            payee_id=name if sells else operator,
            location=location(operator),
            period=period,
            ordered_mw=mw,
            price_per_mwh=price,
            **{"terms": auction.terms} | metering,
        )
