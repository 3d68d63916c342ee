"""Use cases: what each participant may read of a result."""

from collections.abc import Callable, Sequence

from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.archive import Archive
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import ItemT, Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.drx.api import CurvePoint, OwnFill
from flexclear.contracts.drx.clearing import Curve, FullResult, PeriodResult, Result
from flexclear.core.model import Model
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.engine.case import ExchangeCase, case_files
from flexclear.drx.tables import ResultRow

ARCHIVE = Archive(AUCTIONS, ResultRow, ExchangeCase, FullResult, case_files)


class Awards(Model):
    """One participant's, as they are stored."""

    fills: list[OwnFill]
    blocks: list[BlockResult]


class PeriodCurves(Model):
    curves: list[Curve]


def _result(session: Session, caller: Caller, auction_id: str) -> Result | Pending:
    row = published(session, caller, auction_id)
    return row if isinstance(row, Pending) else documents.load(session, row.document, Result)


def list_periods(
    session: Session, caller: Caller, auction_id: str, window: Window
) -> Page[PeriodResult] | Pending:
    result = _result(session, caller, auction_id)
    return result if isinstance(result, Pending) else window.of_list(result.periods)


def list_curve_points(
    session: Session, caller: Caller, auction_id: str, window: Window, period: int | None
) -> Page[CurvePoint] | Pending:
    if isinstance(row := published(session, caller, auction_id), Pending):
        return row
    corners = [
        (curve.period, curve.side, price, mw)
        for curve in curves_of(session, row, period)
        for price, mw in zip(curve.price_per_mwh, curve.mw, strict=True)
    ]
    page = window.of_list(corners)
    points = [
        CurvePoint(period=n, side=side, price_per_mwh=p, mw=mw) for n, side, p, mw in page.items
    ]
    return Page(items=points, next=page.next)


def list_awards(
    session: Session,
    caller: Caller,
    auction_id: str,
    window: Window,
    part: Callable[[Awards], Sequence[ItemT]],
) -> Page[ItemT] | Pending:
    """A participant's own, or all for the auction's operator."""
    if isinstance(row := published(session, caller, auction_id), Pending):
        return row
    keys = AUCTIONS.find(session, auction_id).shown(caller, row.awards)
    return window.of_list(
        [own for key in keys for own in part(documents.load(session, key, Awards))]
    )


def published(session: Session, caller: Caller, auction_id: str) -> ResultRow | Pending:
    return AUCTIONS.pending(session, caller, auction_id) or session.get_one(ResultRow, auction_id)


def curves_of(session: Session, row: ResultRow, period: int | None = None) -> list[Curve]:
    keys = row.curves[period - 1 : period] if period else row.curves
    return [curve for key in keys for curve in documents.load(session, key, PeriodCurves).curves]


def awards_of(session: Session, row: ResultRow, participant_id: str) -> Awards:
    key = row.awards.get(participant_id)
    return documents.load(session, key, Awards) if key else Awards(fills=[], blocks=[])
