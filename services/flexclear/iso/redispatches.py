"""Use cases: posting the actual wind, and reading what real time made of it."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs import jobs
from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import JobRow
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import RedispatchRun
from flexclear.contracts.iso.clearing import Redispatch
from flexclear.contracts.iso.system import ActualRow
from flexclear.contracts.registry import UNFINISHED
from flexclear.core.tables import Table
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.actuals import actuals_of
from flexclear.iso.results import latest_real_time
from flexclear.iso.tables import IsoAuctionRow, RealTimeRow, RedispatchRow

REDISPATCH = "iso.redispatch"

RUNS = owned_by(
    "redispatch", IsoAuctionRow.operator_id, view_as(RedispatchRun), RedispatchRow.auction
)


def post_actuals(
    session: Session, operator: Caller, auction_id: str, table: Table[ActualRow]
) -> RedispatchRun:
    auction = AUCTIONS.run_by(session, operator, auction_id)
    if auction.status != "published":
        message = f"real time needs a published schedule: the auction is {auction.status}"
        raise ConflictError(message)
    serialise(session, f"real time {auction_id}")
    runs = select(RedispatchRow).filter_by(auction_id=auction_id).join(RedispatchRow.job)
    if busy := session.scalar(runs.where(JobRow.status.in_(UNFINISHED))):
        raise ConflictError(f"wait for {busy.id}, which is dispatching the periods before")
    earlier = latest_real_time(session, auction_id)
    system = documents.load(session, auction.system, CommitmentCase)
    actuals = actuals_of(table, system, earlier.last_period + 1 if earlier else 1)
    run_id = new_id("redispatch")
    result_url = f"/v1/iso/redispatches/{run_id}/result"
    job = jobs.enqueue(session, REDISPATCH, run_id, auction.opener_id, result_url, Queue.REAL_TIME)
    row = RedispatchRow(
        id=run_id,
        auction_id=auction_id,
        first_period=actuals.first_period,
        last_period=actuals.last_period,
        actuals=documents.store(session, actuals),
        job=job,
    )
    return RUNS.view(added(session, row))


def list_redispatches(
    session: Session, operator: Caller, auction_id: str, window: Window
) -> Page[RedispatchRun]:
    auction = AUCTIONS.run_by(session, operator, auction_id)
    return RUNS.page(session, operator, window, RedispatchRow.auction_id == auction.id)


def get_redispatch_result(session: Session, operator: Caller, run_id: str) -> Redispatch:
    run, key = RUNS.find(session, operator, run_id), None
    if run.status == "succeeded":
        key = session.get_one(RealTimeRow, (run.auction_id, run.first_period)).full_document
    return jobs.outcome(session, key, Redispatch, run.job, "the redispatch failed")
