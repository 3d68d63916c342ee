"""Use cases: what each participant may read of a result."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.archive import Archive
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import Activation, Award, NodalPrice, StagePayment
from flexclear.contracts.iso.clearing import FullResult, Result
from flexclear.core.model import Model
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.folder import case_files
from flexclear.iso.tables import DayAheadRow, RealTimeRow, StageRow


class Share(Model):
    """This is what one participant may read of one stage, as it is stored."""

    awards: list[Award] = Field(default_factory=list)
    activations: list[Activation] = Field(default_factory=list)
    payments: list[StagePayment] = Field(default_factory=list)


class Prices(Model):
    buses: list[int | None]
    per_mwh: list[list[float]]
    """Each bus has a price for every period that the stage has decided."""


class _Stages(Archive[CommitmentCase, FullResult]):
    """A participant's rows come from the day ahead and from the latest run in real time."""

    def own_rows(
        self, part: str, session: Session, caller: Caller, auction_id: str, window: Window
    ) -> Page[Any]:
        stages = _stages(session, caller, auction_id)
        rows = [row for stage in stages for row in self.rows_in(stage, part, session, caller)]
        # Later runs only add periods, so in this order a cursor stays sound.
        return window.of_list(sorted(rows, key=lambda row: getattr(row, "period", 0)))


ARCHIVE = _Stages(AUCTIONS, DayAheadRow, CommitmentCase, FullResult, Result, Share, case_files)


def get_schedule(session: Session, operator: Caller, auction_id: str) -> FullResult:
    """The whole result: every seller, line and scenario, and the AC findings."""
    row = ARCHIVE.published(session, operator, AUCTIONS.run_by(session, operator, auction_id).id)
    return documents.load(session, row.full_document, FullResult)


def list_prices(
    session: Session, caller: Caller, auction_id: str, window: Window
) -> Page[NodalPrice]:
    """Day-ahead, and real-time so far."""
    stages = _stages(session, caller, auction_id)
    day_ahead, *later = (documents.load(session, stage.prices, Prices) for stage in stages)

    def price(at_bus: int, at: int) -> NodalPrice:
        real_time = later[0].per_mwh[at_bus] if later else []
        return NodalPrice(
            bus=day_ahead.buses[at_bus],
            period=at + 1,
            price_per_mwh=day_ahead.per_mwh[at_bus][at],
            real_time_price_per_mwh=real_time[at] if at < len(real_time) else None,
        )

    buses = enumerate(day_ahead.per_mwh)
    return window.of_cells([(at_bus, at) for at_bus, day in buses for at in range(len(day))], price)


def latest_real_time(session: Session, auction_id: str) -> RealTimeRow | None:
    query = select(RealTimeRow).filter_by(auction_id=auction_id)
    return session.scalar(query.order_by(RealTimeRow.first_period.desc()).limit(1))


def _stages(session: Session, caller: Caller, auction_id: str) -> Iterator[StageRow]:
    yield ARCHIVE.published(session, caller, auction_id)
    if row := latest_real_time(session, auction_id):
        yield row
