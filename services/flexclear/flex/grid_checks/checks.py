"""Use cases: starting a grid check, and reading its answer."""

from typing import Annotated, Literal

from fastapi import Query
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import enqueue, outcome
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.grid_check import (
    GridCheck,
    GridCheckResult,
    NewGridCheck,
    ResourceFinding,
    SuggestedDecision,
)
from flexclear.flex.engine.grid_check.answer import Answer
from flexclear.flex.grid_checks import selection
from flexclear.flex.grid_checks.findings import Findings
from flexclear.flex.grid_checks.tables import GridCheckRow
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.tables import GridRow

CHECK = "flex.check_grid"

Basis = Annotated[
    Literal["together", "alone"],
    Query(description="The limits are safe for all resources at once, or for each by itself."),
]


def start_grid_check(session: Session, dso: Caller, grid_id: str, new: NewGridCheck) -> GridCheck:
    """Tries resources at full power on the grid as it is operated. It decides nothing."""
    grid, check_id = own_grid(session, dso, grid_id), new_id("gridcheck")
    selection.chosen_days(session, grid.id, new)  # refuses limits that leave no voltage band
    if isinstance(new.resources, list):
        selection.named_resources(session, grid.id, new.resources)
    url = f"/v1/flex/grid-checks/{check_id}/result"
    row = GridCheckRow(
        id=check_id,
        grid_id=grid.id,
        request=new.model_dump(mode="json"),
        job=enqueue(session, CHECK, check_id, dso.participant_id, url),
    )
    return _view(added(session, row))


def publish(session: Session, check_id: str, result: GridCheckResult, answer: bytes) -> None:
    row = session.get_one(GridCheckRow, check_id)
    row.result, row.answer = documents.store(session, result), documents.store(session, answer)


def list_grid_checks(
    session: Session, dso: Caller, window: Window, grid_id: str
) -> Page[GridCheck]:
    grid = own_grid(session, dso, grid_id)
    return GRID_CHECKS.page(session, dso, window, GridCheckRow.grid_id == grid.id)


def get_grid_check_result(session: Session, dso: Caller, check_id: str) -> GridCheckResult:
    """The days that were judged, the counts, and the limits that resources break together."""
    return _result(session, GRID_CHECKS.find(session, dso, check_id))


def list_grid_check_findings(
    session: Session, dso: Caller, check_id: str, window: Window
) -> Page[ResourceFinding]:
    """One row for each resource and direction."""
    findings = _findings(session, GRID_CHECKS.find(session, dso, check_id))
    return window.of_cells(findings.cells(), findings.row)


def list_suggested_decisions(
    session: Session, dso: Caller, check_id: str, window: Window, basis: Basis = "together"
) -> Page[SuggestedDecision]:
    """Approvals up to the safe limits, which can be posted unchanged as the grid's decisions.

    Resources that could not be judged are left out, and so are those that are suspended, rejected
    or retired by now.
    """
    row = GRID_CHECKS.find(session, dso, check_id)
    findings = _findings(session, row)
    standing = set(session.scalars(select(ResourceRow.id).where(selection.stands(row.grid_id))))
    judged = [
        applicant
        for applicant in findings.applicants
        if applicant.id in standing and findings.is_judged(applicant)
    ]
    page = window.of_sorted(judged, lambda applicant: applicant.id)
    rows = [findings.decision(applicant, basis == "together") for applicant in page.items]
    return Page(items=rows, next=page.next)


def _result(session: Session, row: GridCheckRow) -> GridCheckResult:
    return outcome(session, row.result, GridCheckResult, row.job, "the grid check has no answer")


def _findings(session: Session, row: GridCheckRow) -> Findings:
    days = _result(session, row).days
    assert row.answer is not None
    return Findings(documents.recall(session, row.answer, Answer), days)


def _view(row: GridCheckRow) -> GridCheck:
    return view_with(GridCheck, row, error=row.job.failure)


GRID_CHECKS = owned_by("grid check", GridRow.dso_id, _view, GridCheckRow.grid)
