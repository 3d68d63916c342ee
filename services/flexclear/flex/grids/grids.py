"""Use cases: grids. Aggregators see that a grid exists, and only its DSO sees what is in it."""

from functools import partial
from typing import Annotated

from fastapi import Query
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError, existing
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import MAX_VERSIONS, GridInfo
from flexclear.contracts.registry import Role
from flexclear.core.grid.diagram import Diagram, diagram_of
from flexclear.flex.grids import history
from flexclear.flex.grids.tables import GridRow, VersionRow

ONLOOKERS = frozenset({Role.AGGREGATOR, Role.VIEWER})
"""These roles see every grid's name and calls."""

OneVersion = Annotated[
    int | None, Query(ge=1, le=MAX_VERSIONS, description="By default, the latest upload.")
]


def list_grids(session: Session, caller: Caller, window: Window) -> Page[GridInfo]:
    view = partial(grid_view, session, caller)
    return window.of_query(session, _visible(caller), GridRow.id, view)


def get_grid(session: Session, caller: Caller, grid_id: str) -> GridInfo:
    return grid_view(session, caller, visible_grid(session, caller, grid_id))


def get_diagram(session: Session, dso: Caller, grid_id: str, version: OneVersion = None) -> Diagram:
    """Buses and branches, at the file's coordinates or in a computed layout."""
    return diagram_of(history.model_of(session, own_version(session, dso, grid_id, version)))


def visible_grid(session: Session, caller: Caller, grid_id: str) -> GridRow:
    return existing(session.scalar(_visible(caller).where(GridRow.id == grid_id)), "grid", grid_id)


def own_grid(session: Session, dso: Caller, grid_id: str) -> GridRow:
    if not owns(dso, row := visible_grid(session, dso, grid_id)):
        raise NotFoundError("grid", grid_id)
    return row


def own_version(session: Session, dso: Caller, grid_id: str, number: int | None) -> VersionRow:
    return history.version(session, own_grid(session, dso, grid_id).id, number)


def owns(caller: Caller, grid: GridRow) -> bool:
    return Role.DSO in caller.roles and grid.dso_id == caller.participant_id


def grid_view(session: Session, caller: Caller, row: GridRow) -> GridInfo:
    contents = history.version(session, row.id).contents if owns(caller, row) else None
    return view_with(GridInfo, row, contents=contents)


def _visible(caller: Caller) -> Select[GridRow]:
    query = select(GridRow)
    return query if caller.roles & ONLOOKERS else query.filter_by(dso_id=caller.participant_id)
