"""Publishing a result: its documents, its settlement lines, and who is told."""

from collections.abc import Iterator
from functools import partial

from sqlalchemy.orm import Session

from flexclear.chassis.markets.archive import Publication
from flexclear.chassis.markets.order_books import order_shares
from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.documents import part_of
from flexclear.contracts.drx.api import OwnFill
from flexclear.contracts.drx.clearing import Result
from flexclear.contracts.events import WelfareFound
from flexclear.core.money import payment
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.clearing import Cleared, describe
from flexclear.drx.forwarding import SOURCE, leftovers
from flexclear.drx.resources import location
from flexclear.drx.results import PeriodCurves, Share
from flexclear.drx.tables import AuctionRow, ResultRow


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
        changes = open_lines(session, list(self._lines(auction)))
        AUCTIONS.tell_of_result(session, auction, self._summary, self._amounts)
        changes.announce(session)

    def _lines(self, auction: AuctionRow) -> Iterator[LineRow]:
        """The operator is everybody's counterparty."""
        outcome, names = self._cleared.outcome, self._cleared.book.participants
        at, operator = outcome.positions, auction.operator_id
        columns = (column.tolist() for column in (at.owner, at.period, at.sells, at.mw))
        for owner, period, sells, mw in zip(*columns, strict=True):
            name, price = names[owner], outcome.periods[period].price_per_mwh or 0.0
            yield new_line(
                self._case.horizon,
                "sale" if sells else "purchase",
                payment(mw, self._case.horizon.period_hours, price),
                market="drx",
                subject_id=auction.id,
                payer_id=operator if sells else name,
                payee_id=name if sells else operator,
                location=location(operator),
                meters=auction.meters[name] if sells else [],
                terms=auction.terms,
                period=period + 1,
                ordered_mw=mw,
                price_per_mwh=price,
            )
