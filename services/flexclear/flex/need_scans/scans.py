"""Use cases: starting a need scan, and reading what it has found."""

from typing import Annotated

from fastapi import Query
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import enqueue, outcome
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.need_scans import (
    Constraint,
    ConstraintBus,
    ConstraintConnection,
    Gap,
    NeedScan,
    NeedScanResult,
    NeedWindow,
    NewNeedScan,
    StatePower,
    WindowLevel,
    WorstStates,
)
from flexclear.core.errors import InputError
from flexclear.flex.grids import history
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.table_kinds import CONTINGENCY_RULES
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.need_scans.tables import NeedScanRow

SCAN = "flex.scan_needs"

OneConstraint = Annotated[Id | None, Query(description="Only the constraint with this id.")]


def start_need_scan(
    session: Session, dso: Caller, grid_id: str, new: NewNeedScan, content: bytes
) -> NeedScan:
    """Keep the upload for a worker, which alone can afford to read it."""
    grid, scan_id = own_grid(session, dso, grid_id), new_id("needscan")
    version = history.version(session, grid.id, new.version)
    if not content.strip():
        raise InputError("the body is empty: send the year's table, or a zip archive of tables")
    for rules in CONTINGENCY_RULES.rows(session, version):
        rules.limits.applied_to(new.limits)
    url = f"/v1/flex/need-scans/{scan_id}/result"
    row = NeedScanRow(
        id=scan_id,
        grid_id=grid.id,
        version=version.number,
        request=new.model_dump(mode="json"),
        upload=documents.store(session, content),
        job=enqueue(session, SCAN, scan_id, dso.participant_id, url),
    )
    return _view(added(session, row))


def publish(session: Session, scan_id: str, result: bytes, worst_states: bytes) -> None:
    row = session.get_one(NeedScanRow, scan_id)
    row.result = documents.store(session, result)
    row.worst_states = documents.store(session, worst_states)


def finished_scan(
    session: Session, dso: Caller, scan_id: str
) -> tuple[NeedScanResult, WorstStates]:
    """Return the result and the worst states of one of this DSO's scans.

    Another's scan raises a `NotFoundError`, one that still runs a `PendingError`, and one that
    failed or was cancelled a `ConflictError`.
    """
    result = get_need_scan_result(session, dso, scan_id)
    key = NEED_SCANS.find(session, dso, scan_id).worst_states
    assert key is not None
    return result, documents.recall(session, key, WorstStates)


def list_need_scans(session: Session, dso: Caller, window: Window, grid_id: str) -> Page[NeedScan]:
    grid = own_grid(session, dso, grid_id)
    return NEED_SCANS.page(session, dso, window, NeedScanRow.grid_id == grid.id)


def get_need_scan_result(session: Session, dso: Caller, scan_id: str) -> NeedScanResult:
    """Every constraint with its windows and the places that help, and what was skipped."""
    row = NEED_SCANS.find(session, dso, scan_id)
    if row.result:
        return documents.recall(session, row.result, NeedScanResult)
    return outcome(session, None, NeedScanResult, row.job, "the need scan has no result")


def list_need_constraints(
    session: Session, dso: Caller, scan_id: str, window: Window
) -> Page[Constraint]:
    """The one with the most MWh comes first. CSV leaves out the lists inside each."""
    return window.of_list(_constraints(session, dso, scan_id, None))


def list_need_windows(
    session: Session, dso: Caller, scan_id: str, window: Window, constraint: OneConstraint = None
) -> Page[NeedWindow]:
    """The days and local times in which each constraint needs flexibility."""
    constraints = _constraints(session, dso, scan_id, constraint)
    return window.of_list([row for one in constraints for row in one.windows])


def list_need_duration_curves(
    session: Session, dso: Caller, scan_id: str, window: Window, constraint: OneConstraint = None
) -> Page[WindowLevel]:
    """One row for each level of each window."""
    windows = (
        row for one in _constraints(session, dso, scan_id, constraint) for row in one.windows
    )
    cells = [(row.id, level) for row in windows for level in row.duration_curve]
    return window.of_cells(cells, lambda name, level: WindowLevel(window_id=name, **dict(level)))


def list_need_connections(
    session: Session, dso: Caller, scan_id: str, window: Window, constraint: OneConstraint = None
) -> Page[ConstraintConnection]:
    """The connections that help each constraint, the most effective first."""
    constraints = _constraints(session, dso, scan_id, constraint)
    cells = [(one.id, row) for one in constraints for row in one.connections]
    return window.of_cells(
        cells, lambda name, row: ConstraintConnection(constraint_id=name, **dict(row))
    )


def list_need_buses(
    session: Session, dso: Caller, scan_id: str, window: Window, constraint: OneConstraint = None
) -> Page[ConstraintBus]:
    """The buses that help each constraint, the most effective first."""
    constraints = _constraints(session, dso, scan_id, constraint)
    cells = [(one.id, row) for one in constraints for row in one.buses]
    return window.of_cells(cells, lambda name, row: ConstraintBus(constraint_id=name, **dict(row)))


def list_need_gaps(session: Session, dso: Caller, scan_id: str, window: Window) -> Page[Gap]:
    """The stretches of time that were skipped, each with its reason."""
    return window.of_list(get_need_scan_result(session, dso, scan_id).gaps)


def list_worst_states(
    session: Session, dso: Caller, scan_id: str, window_id: str, window: Window
) -> Page[StatePower]:
    """Every element's power after growth, in each of a window's worst periods."""
    _, states = finished_scan(session, dso, scan_id)
    if window_id not in states.windows:
        raise NotFoundError("window", window_id)
    cells = [(state, power) for state in states.of(window_id) for power in state.powers]
    return window.of_cells(
        cells,
        lambda state, power: StatePower(
            start=state.start, contingency=state.contingency, **dict(power)
        ),
    )


def _constraints(session: Session, dso: Caller, scan_id: str, only: str | None) -> list[Constraint]:
    constraints = get_need_scan_result(session, dso, scan_id).constraints
    chosen = [constraint for constraint in constraints if only in (None, constraint.id)]
    if only and not chosen:
        raise NotFoundError("constraint", only)
    return chosen


def _view(row: NeedScanRow) -> NeedScan:
    return view_with(NeedScan, row, error=row.job.failure)


NEED_SCANS = owned_by("need scan", GridRow.dso_id, _view, NeedScanRow.grid)
