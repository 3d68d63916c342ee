"""Use cases: what each participant may read of a result."""

from pydantic import Field
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.archive import Archive
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.chassis.web.queries import OnePeriod
from flexclear.contracts.common import Page
from flexclear.contracts.drx.api import CurvePoint, OwnFill
from flexclear.contracts.drx.clearing import Curve, FullResult, Result
from flexclear.core.model import Model
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.engine.case import ExchangeCase, case_files
from flexclear.drx.tables import ResultRow


class Share(Model):
    """This is what one participant may read, as it is stored."""

    fills: list[OwnFill] = Field(default_factory=list)
    blocks: list[BlockResult] = Field(default_factory=list)


class PeriodCurves(Model):
    curves: list[Curve]


ARCHIVE = Archive(AUCTIONS, ResultRow, ExchangeCase, FullResult, Result, Share, case_files)


def list_curve_points(
    session: Session, caller: Caller, auction_id: str, window: Window, period: OnePeriod = None
) -> Page[CurvePoint]:
    """The corners of the aggregate curves, from no MW up. They name nobody, and hold no blocks."""
    row = ARCHIVE.published(session, caller, auction_id)

    def point(curve: Curve, at: int) -> CurvePoint:
        return view_with(CurvePoint, curve, price_per_mwh=curve.price_per_mwh[at], mw=curve.mw[at])

    curves = curves_of(session, row, period)
    return window.of_cells([(curve, at) for curve in curves for at in range(len(curve.mw))], point)


def curves_of(session: Session, row: ResultRow, period: int | None = None) -> list[Curve]:
    keys = row.curves[period - 1 : period] if period else row.curves
    return [curve for key in keys for curve in documents.load(session, key, PeriodCurves).curves]


def share_of(session: Session, row: ResultRow, participant_id: str) -> Share:
    key = row.shares.get(participant_id)
    return documents.load(session, key, Share) if key else Share()
