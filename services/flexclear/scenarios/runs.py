"""Use cases that forecasts, backtests and sets share: a request, its inputs and a result."""

from collections.abc import Mapping
from typing import Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible
from flexclear.chassis.jobs.jobs import enqueue, outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, PendingError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.scenarios import Backtest, Forecast, Run, SetSummary
from flexclear.scenarios.tables import RunRow

ResultT = TypeVar("ResultT", bound=BaseModel)


class Runs(Generic[ResultT]):
    """These are the runs of one kind, each of which only its owner sees."""

    def __init__(self, kind: str, result_model: type[ResultT]) -> None:
        self.kind, self.result_model = kind, result_model
        self.owned = Visible(kind, RunRow.id, self._owned_by, _view)

    def start(
        self,
        session: Session,
        owner: Caller,
        request: BaseModel,
        input_hashes: Mapping[str, str],
        task: str | None,
    ) -> Run:
        """Record a run and queue its task. Without a task, the caller publishes the result."""
        row = RunRow(
            id=new_id(self.kind),
            owner_id=owner.participant_id,
            kind=self.kind,
            request=request.model_dump(mode="json"),
            input_hashes=dict(input_hashes),
        )
        if task:
            result_url = f"/v1/scenarios/{self.kind}s/{row.id}/result"
            row.job = enqueue(session, task, row.id, row.owner_id, result_url)
        return _view(added(session, row))

    def result(self, session: Session, owner: Caller, run_id: str) -> ResultT:
        row = self.owned.find(session, owner, run_id)
        missing = f"the {self.kind} has no result"
        return outcome(session, row.result, self.result_model, row.job, missing)

    def finished_result(self, session: Session, owner: Caller, run_id: str) -> ResultT:
        """Return a result that another run needs as its input, or refuse if it is not there yet."""
        try:
            return self.result(session, owner, run_id)
        except PendingError:
            message = f"the {self.kind} {run_id} is not finished yet: wait for its result first"
            raise ConflictError(message) from None

    def _owned_by(self, owner: Caller) -> Select[RunRow]:
        return select(RunRow).filter_by(owner_id=owner.participant_id, kind=self.kind)


def publish(session: Session, run_id: str, result: BaseModel) -> None:
    row = session.get_one(RunRow, run_id)
    row.result = documents.store(session, result)
    announce(session, row.owner_id, f"{row.kind}.published", row.id, {})


def _view(row: RunRow) -> Run:
    return view_with(Run, row, status=row.job.status if row.job else "succeeded")


FORECASTS = Runs("forecast", Forecast)
BACKTESTS = Runs("backtest", Backtest)
SETS = Runs("set", SetSummary)
