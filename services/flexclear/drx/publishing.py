"""Publishing a result: its documents, its settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.contracts.drx.api import OwnFill
from flexclear.contracts.drx.clearing import FullResult, Result
from flexclear.core.money import payment
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.clearing import Cleared, describe
from flexclear.drx.forwarding import SOURCE, leftovers
from flexclear.drx.resources import location
from flexclear.drx.results import PeriodCurves, Share
from flexclear.drx.tables import AuctionRow, ResultRow


class Publication:
    """Written out beforehand, so that a large book does not hold the database's write lock long."""

    def __init__(self, auction_id: str, case: ExchangeCase, cleared: Cleared) -> None:
        self._auction_id, self._horizon, self._cleared = auction_id, case.horizon, cleared
        self._orders, full = case.orders, describe(case, cleared)
        self._result = Result(**{name: getattr(full, name) for name in Result.model_fields})
        self._amounts = {own.participant: own.amount for own in full.payments}
        self._full = full.model_dump_json().encode()
        self._shares = {own: a.model_dump_json().encode() for own, a in _shares(case, full).items()}
        by_period = ([c for c in full.curves if c.period == p.period] for p in full.periods)
        self._curves = [PeriodCurves(curves=own).model_dump_json().encode() for own in by_period]

    def store(self, session: Session) -> None:
        auction = session.get_one(AuctionRow, self._auction_id)
        row = ResultRow(
            auction_id=auction.id,
            document=documents.store(session, self._result),
            curves=[documents.store(session, content) for content in self._curves],
            shares={own: documents.store(session, a) for own, a in self._shares.items()},
            full_document=documents.store(session, self._full),
        )
        session.add(row)
        fills = self._cleared.outcome.fill_mw
        SOURCE.start(session, auction.id, partial(leftovers, self._orders, fills))
        changes = open_lines(session, list(self._lines(auction)))
        amounts = {own: self._amounts[own] for own in self._shares}
        AUCTIONS.tell_of_result(session, auction, {"welfare": self._result.welfare}, amounts)
        changes.announce(session)

    def _lines(self, auction: AuctionRow) -> Iterator[LineRow]:
        """The operator is everybody's counterparty."""
        outcome, names = self._cleared.outcome, self._cleared.book.participants
        at, operator = outcome.positions, auction.operator_id
        columns = (column.tolist() for column in (at.owner, at.period, at.sells, at.mw))
        for owner, period, sells, mw in zip(*columns, strict=True):
            name, price = names[owner], outcome.periods[period].price_per_mwh or 0.0
            yield new_line(
                self._horizon,
                "sale" if sells else "purchase",
                payment(mw, self._horizon.period_hours, price),
                market="drx",
                subject_id=auction.id,
                bid="",
                payer_id=operator if sells else name,
                payee_id=name if sells else operator,
                location=location(operator),
                meters=auction.meters[name] if sells else [],
                terms=auction.terms,
                period=period + 1,
                direction="up",
                ordered_mw=mw,
                price_per_mwh=price,
            )


def _shares(case: ExchangeCase, full: FullResult) -> dict[str, Share]:
    shares: dict[str, Share] = defaultdict(Share)
    terms = [name for name in OwnFill.model_fields if name not in ("order", "mw")]
    rows = zip(*(getattr(case.orders, name) for name in terms), strict=True)
    for fill, row in zip(full.fills, rows, strict=True):
        own = OwnFill(
            **dict(zip(terms, row, strict=True)), order=fill.order.partition("/")[2], mw=fill.mw
        )
        shares[own.participant].fills.append(own)
    for block in full.blocks:
        shares[block.participant].blocks.append(block)
    return shares
