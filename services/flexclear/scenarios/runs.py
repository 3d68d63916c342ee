"""Use cases that forecasts, backtests and sets share: a request, its inputs and a result."""

from collections.abc import Mapping
from typing import Literal, TypeVar

from pydantic import BaseModel
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.jobs.jobs import enqueue, outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.scenarios import Run
from flexclear.scenarios.tables import RunRow

ResultT = TypeVar("ResultT", bound=BaseModel)

Kind = Literal["forecast", "backtest", "set"]


def start(
    session: Session,
    owner: Caller,
    kind: Kind,
    request: BaseModel,
    input_hashes: Mapping[str, str],
    task: str | None,
) -> Run:
    """Record a run and queue its task. Without a task, the caller publishes the result itself."""
    row = RunRow(
        id=new_id(kind),
        owner_id=owner.participant_id,
        kind=kind,
        request=request.model_dump(mode="json"),
        input_hashes=dict(input_hashes),
    )
    if task:
        row.job = enqueue(
            session, task, row.id, row.owner_id, f"/v1/scenarios/{kind}s/{row.id}/result"
        )
    session.add(row)
    session.flush()
    return _view(row)


def publish(session: Session, run_id: str, result: BaseModel) -> None:
    row = session.get_one(RunRow, run_id)
    row.result = documents.store(session, result)
    announce(session, row.owner_id, f"{row.kind}.published", row.id, {})


def list_runs(session: Session, owner: Caller, kind: Kind, window: Window) -> Page[Run]:
    return window.of_query(session, _owned_by(owner, kind), RunRow.id, _view)


def get_run(session: Session, owner: Caller, kind: Kind, run_id: str) -> Run:
    return _view(_find(session, owner, kind, run_id))


def get_result(
    session: Session, owner: Caller, kind: Kind, run_id: str, model: type[ResultT]
) -> ResultT | Pending:
    row = _find(session, owner, kind, run_id)
    return outcome(session, row.result, model, row.job, f"the {kind} has no result")


def finished_result(
    session: Session, owner: Caller, kind: Kind, run_id: str, model: type[ResultT]
) -> ResultT:
    """Return a result that another run needs as its input, or refuse if it is not there yet."""
    if isinstance(result := get_result(session, owner, kind, run_id, model), Pending):
        raise ConflictError(f"the {kind} {run_id} is not finished yet: wait for its result first")
    return result


def _owned_by(owner: Caller, kind: Kind) -> Select[RunRow]:
    return select(RunRow).filter_by(owner_id=owner.participant_id, kind=kind)


def _find(session: Session, owner: Caller, kind: Kind, run_id: str) -> RunRow:
    if (row := session.scalar(_owned_by(owner, kind).filter_by(id=run_id))) is None:
        raise NotFoundError(kind, run_id)
    return row


def _view(row: RunRow) -> Run:
    return Run(
        id=row.id,
        status=row.job.status if row.job else "succeeded",
        job_id=row.job_id,
        request=row.request,
        input_hashes=row.input_hashes,
        created_at=row.created_at,
    )
