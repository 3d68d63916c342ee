"""Scenario sets."""

from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from sqlalchemy.orm import Session

from flexclear.chassis.web.commands import Command, job_of, table_body
from flexclear.chassis.web.queries import PENDING, Download, Read, Wait
from flexclear.contracts.common import Id, Pending
from flexclear.contracts.scenarios import (
    Fan,
    NewReduction,
    NewSet,
    Run,
    SetSummary,
    SetUpload,
)
from flexclear.core.model import Label
from flexclear.core.scenario_set import MEDIA_TYPE, ScenarioSet
from flexclear.core.tables.scenarios import ScenarioRow, SetValues, read_set
from flexclear.scenarios import sets
from flexclear.scenarios.engine.sampling.export import as_csv, as_json
from flexclear.scenarios.routes import Owner, Reader, Runner
from flexclear.scenarios.routes.runs import run_router

router = run_router("set", SetSummary)

_TABLE = table_body(
    ScenarioRow, *({"scenario": "calm", "period": period, "value": 2.5} for period in range(1, 25))
)
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "binary": MEDIA_TYPE}
_VALUES: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}, MEDIA_TYPE: {}}}}


@router.post("/sets", status_code=202, response_model=Run)
def draw_set(owner: Runner, command: Command, new: NewSet) -> Response:
    """The same request on the same inputs gives the same set."""
    return command.run(lambda session: sets.start_drawing(session, owner, new), job_of)


@router.post("/sets/upload", status_code=201, response_model=Run, openapi_extra=_TABLE)
def upload_set(owner: Owner, command: Command, upload: Annotated[SetUpload, Query()]) -> Response:
    """Takes a table, or a set as it was downloaded."""
    scenarios = read_set(command.body, upload.horizon, upload.unit, upload)
    return command.run(
        lambda session: sets.add_upload(session, owner, upload, scenarios),
        location=lambda run: f"/v1/scenarios/sets/{run.id}",
    )


@router.post("/sets/{set_id}/reduce", status_code=202, response_model=Run)
def reduce_set(owner: Runner, command: Command, set_id: Id, new: NewReduction) -> Response:
    """Makes a new, smaller set."""
    return command.run(lambda session: sets.start_reducing(session, owner, set_id, new), job_of)


@router.get("/sets/{set_id}/fan", response_model=Fan, responses=PENDING)
async def get_set_fan(
    owner: Reader, read: Read, set_id: Id, site: Label | None = None, wait: Wait = 0
) -> Response:
    """Quantiles and the likeliest scenarios of one site, by default the first."""
    return await read.get(lambda session: sets.get_fan(session, owner, set_id, site), wait)


@router.get("/sets/{set_id}/values", response_model=SetValues, responses=_VALUES | PENDING)
async def get_set_values(
    owner: Reader,
    read: Read,
    request: Request,
    set_id: Id,
    format: Literal["json", "csv", "binary"] | None = None,
    wait: Wait = 0,
) -> Response:
    """Gives the values in the format that `format` names, or else in the one that is accepted."""
    accepted = request.headers.get("accept", "")
    form: str = format or next(
        (form for form, kind in _MEDIA_TYPES.items() if accepted.startswith(kind)), "json"
    )

    def download(session: Session) -> Download | Pending:
        if isinstance(content := sets.get_values(session, owner, set_id), Pending):
            return content
        if form != "binary":
            content = (as_csv if form == "csv" else as_json)(ScenarioSet.from_bytes(content))
        return Download(content=content, media_type=_MEDIA_TYPES[form])

    return await read.get(download, wait)
