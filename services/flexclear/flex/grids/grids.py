"""Use cases: grids. Aggregators see that a grid exists, and only its DSO sees what is in it."""

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError, existing
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import GridContents, GridInfo
from flexclear.contracts.registry import Role
from flexclear.core.grid.diagram import Diagram, diagram_of
from flexclear.core.grid.model import Grid
from flexclear.core.grid.reader import GridFile
from flexclear.flex.grids.tables import GridRow

ONLOOKERS = frozenset({Role.AGGREGATOR, Role.VIEWER})
"""These roles see every grid's name and calls."""


def add_grid(session: Session, dso: Caller, name: str, upload: GridFile) -> GridInfo:
    rows = {table: len(content.rows) for table, content in upload.grid.tables.items()}
    row = GridRow(
        id=new_id("grid"),
        dso_id=dso.participant_id,
        name=name,
        document=documents.store(session, upload.grid),
        contents=GridContents(rows=rows, warnings=upload.warnings).model_dump(),
        buses=upload.grid.table("bus").rows,
    )
    return _view(added(session, row), dso)


def list_grids(session: Session, caller: Caller, window: Window) -> Page[GridInfo]:
    return window.of_query(session, _visible(caller), GridRow.id, lambda row: _view(row, caller))


def get_grid(session: Session, caller: Caller, grid_id: str) -> GridInfo:
    return _view(visible_grid(session, caller, grid_id), caller)


def get_diagram(session: Session, dso: Caller, grid_id: str) -> Diagram:
    """Buses and branches, at the file's coordinates or in a computed layout."""
    return diagram_of(own_grid_model(session, dso, grid_id))


def visible_grid(session: Session, caller: Caller, grid_id: str) -> GridRow:
    return existing(session.scalar(_visible(caller).where(GridRow.id == grid_id)), "grid", grid_id)


def own_grid(session: Session, dso: Caller, grid_id: str) -> GridRow:
    if not owns(dso, row := visible_grid(session, dso, grid_id)):
        raise NotFoundError("grid", grid_id)
    return row


def own_grid_model(session: Session, dso: Caller, grid_id: str) -> Grid:
    return documents.load(session, own_grid(session, dso, grid_id).document, Grid)


def owns(caller: Caller, grid: GridRow) -> bool:
    return Role.DSO in caller.roles and grid.dso_id == caller.participant_id


def _visible(caller: Caller) -> Select[GridRow]:
    query = select(GridRow)
    return query if caller.roles & ONLOOKERS else query.filter_by(dso_id=caller.participant_id)


def _view(row: GridRow, caller: Caller) -> GridInfo:
    return view_with(GridInfo, row, contents=row.contents if owns(caller, row) else None)
