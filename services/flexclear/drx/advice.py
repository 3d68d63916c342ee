"""Use cases: demand curves for a buyer, and the best offers for a seller."""

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs import jobs
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, PendingError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.contracts.common import Page
from flexclear.contracts.drx.advice import (
    BestResponse,
    BestResponseRequest,
    DemandCurves,
    DemandCurvesRun,
    NewDemandCurves,
    Segment,
)
from flexclear.contracts.drx.clearing import Result
from flexclear.core.orderbook.book import Book
from flexclear.core.orderbook.orders import Orders
from flexclear.drx import results
from flexclear.drx.auctions import AUCTIONS, ORDER_COLUMNS, ORDERS
from flexclear.drx.engine.advice.best_response import Precedent, best_offers
from flexclear.drx.tables import AuctionRow, DemandCurvesRow, ResultRow

FORECAST_DEMAND = "drx.demand_curves"

_USUAL_PRECEDENTS = 5

RUNS = owned_by("set of demand curves", DemandCurvesRow.buyer_id, view_as(DemandCurvesRun))


def start_demand_curves(session: Session, buyer: Caller, new: NewDemandCurves) -> DemandCurvesRun:
    """Forecasts the auction's day from two series in the scenario service."""
    AUCTIONS.find(session, new.auction_id)
    name, owner = new_id("demand"), buyer.participant_id
    result_url = f"/v1/drx/demand-curves/{name}/result"
    job = jobs.enqueue(session, FORECAST_DEMAND, name, owner, result_url)
    row = DemandCurvesRow(id=name, buyer_id=owner, request=new.model_dump(), job=job)
    return RUNS.view(added(session, row))


def publish_demand_curves(session: Session, run_id: str, curves: DemandCurves) -> None:
    row = session.get_one(DemandCurvesRow, run_id)
    row.document = documents.store(session, curves)
    announce(session, row.buyer_id, "demand_curves.published", run_id, {})


def get_demand_curves_result(session: Session, buyer: Caller, run_id: str) -> DemandCurves:
    row = RUNS.find(session, buyer, run_id)
    missing = "there are no demand curves"
    return jobs.outcome(session, row.document, DemandCurves, row.job, missing)


def list_demand_orders(
    session: Session, buyer: Caller, run_id: str, window: Window
) -> Page[Segment]:
    """As CSV, this can be posted to the auction as it is."""
    return window.of_list(get_demand_curves_result(session, buyer, run_id).orders)


def best_response(session: Session, seller: Caller, request: BestResponseRequest) -> BestResponse:
    auction = AUCTIONS.find(session, request.auction_id)
    latest = select(AuctionRow.id).filter_by(operator_id=auction.operator_id).join(ResultRow)
    latest = latest.order_by(AuctionRow.day.desc(), AuctionRow.id.desc()).limit(_USUAL_PRECEDENTS)
    if not (earlier := request.earlier_ids or list(session.scalars(latest))):
        raise ConflictError("this operator has published no auction yet: name some in earlier_ids")
    precedents = [_precedent(session, seller, auction_id) for auction_id in earlier]
    orders, expectations = best_offers(request, auction.rules, precedents)
    return BestResponse(earlier_ids=earlier, orders=orders, expectations=expectations)


def _precedent(session: Session, seller: Caller, auction_id: str) -> Precedent:
    """Describe an earlier auction from what is public, and from the seller's orders and fills."""
    try:
        row = results.ARCHIVE.published(session, seller, auction_id)
    except PendingError:
        raise ConflictError(f"{auction_id} has not been published yet") from None
    stored = ORDERS.bids(session, seller, auction_id)
    sell_orders = stored.select(*ORDER_COLUMNS).filter_by(side="sell")
    offers = Orders.of_rows(session.execute(sell_orders).all())
    filled = {fill.order: fill.mw for fill in results.share_of(session, row, stored.bidder).fills}
    periods = documents.load(session, row.document, Result).periods
    return Precedent(
        rules=stored.subject.rules,
        periods=periods,
        curves=results.curves_of(session, row),
        own_offers=Book.of(offers, len(periods)),
        own_fill_mw=np.array([filled[name] for name in offers.id]),
    )
