"""Use cases: what each participant may read of a result."""

from collections.abc import Callable, Iterator, Sequence

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.archive import Archive
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import ItemT, Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.iso.api import Activation, Award, NodalPrice, StagePayment
from flexclear.contracts.iso.clearing import FullResult, PeriodResult, Result
from flexclear.core.model import Model
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.folder import case_files
from flexclear.iso.tables import DayAheadRow, RealTimeRow, StageRow

ARCHIVE = Archive(AUCTIONS, DayAheadRow, CommitmentCase, FullResult, case_files)


class Share(Model):
    """What one owner may read of one stage, as it is stored."""

    awards: list[Award] = Field(default_factory=list)
    activations: list[Activation] = Field(default_factory=list)
    payments: list[StagePayment] = Field(default_factory=list)


class Prices(Model):
    buses: list[int | None]
    per_mwh: list[list[float]]
    """By bus, over the periods that the stage has decided."""


def _result(session: Session, caller: Caller, auction_id: str) -> Result | Pending:
    if pending := AUCTIONS.pending(session, caller, auction_id):
        return pending
    return documents.load(session, session.get_one(DayAheadRow, auction_id).document, Result)


def get_schedule(session: Session, operator: Caller, auction_id: str) -> FullResult | Pending:
    if pending := AUCTIONS.awaiting(AUCTIONS.own(session, operator, auction_id), with_cause=True):
        return pending
    row = session.get_one(DayAheadRow, auction_id)
    return documents.load(session, row.full_document, FullResult)


def list_periods(
    session: Session, caller: Caller, auction_id: str, window: Window
) -> Page[PeriodResult] | Pending:
    result = _result(session, caller, auction_id)
    return result if isinstance(result, Pending) else window.of_list(result.periods)


def list_prices(
    session: Session, caller: Caller, auction_id: str, window: Window
) -> Page[NodalPrice] | Pending:
    if pending := AUCTIONS.pending(session, caller, auction_id):
        return pending
    first, *later = (
        documents.load(session, s.prices, Prices) for s in _stages(session, auction_id)
    )
    cells = [(at, period) for at, own in enumerate(first.per_mwh) for period in range(len(own))]
    page, decided = window.of_list(cells), len(later[0].per_mwh[0]) if later else 0
    prices = [
        NodalPrice(
            bus=first.buses[at],
            period=period + 1,
            price_per_mwh=first.per_mwh[at][period],
            real_time_price_per_mwh=later[0].per_mwh[at][period] if period < decided else None,
        )
        for at, period in page.items
    ]
    return Page(items=prices, next=page.next)


def list_own(
    session: Session,
    caller: Caller,
    auction_id: str,
    window: Window,
    part: Callable[[Share], Sequence[ItemT]],
) -> Page[ItemT] | Pending:
    """A participant's own, or all for the auction's operator."""
    if pending := AUCTIONS.pending(session, caller, auction_id):
        return pending
    auction = AUCTIONS.find(session, auction_id)
    items = [
        item
        for stage in _stages(session, auction_id)
        for key in auction.shown(caller, stage.shares)
        for item in part(documents.load(session, key, Share))
    ]
    # Later runs only add periods, so in this order a cursor stays sound.
    return window.of_list(sorted(items, key=lambda item: getattr(item, "period", 0)))


def latest_real_time(session: Session, auction_id: str) -> RealTimeRow | None:
    query = select(RealTimeRow).filter_by(auction_id=auction_id)
    return session.scalar(query.order_by(RealTimeRow.from_period.desc()).limit(1))


def _stages(session: Session, auction_id: str) -> Iterator[StageRow]:
    yield session.get_one(DayAheadRow, auction_id)
    if row := latest_real_time(session, auction_id):
        yield row
