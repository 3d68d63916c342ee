"""Grids, with their versions, tables, imports and outages."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response
from sqlalchemy.orm import Session

from flexclear.chassis.web.access import Dso, GridOnlooker
from flexclear.chassis.web.commands import Command, file_body, job_of, table_body
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import GridInfo
from flexclear.contracts.flex.grids import (
    GridImport,
    GridVersion,
    NewGrid,
    NewImport,
    NewOutage,
    NewVersion,
    Outage,
    OutageReceipt,
    OutageUpload,
    TableReceipt,
    VersionUpload,
)
from flexclear.core.grid.cgmes_zip import check_archive
from flexclear.core.tables.intervals import read_intervals
from flexclear.flex.grids import grids, idle_awards, imports, outages, version_tables, versions
from flexclear.flex.grids.imports import IMPORTS
from flexclear.flex.grids.table_kinds import KINDS, TableKind, version_model

router, _GRID = guarded_router("grids"), "/grids/{grid_id}"
_VERSIONS, _OUTAGES = f"{_GRID}/versions", f"{_GRID}/outages"

_FEEDER = """function mpc = feeder
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 20; 2 1 4 1 0 0 1 1 0 20];
mpc.gen = [1 0 0 10 -10 1 10 1];
mpc.branch = [1 2 0.01 0.02 0 5 0 0 0 0 1];
"""
_GRID_FILE = file_body("pandapower JSON, or a MATPOWER case.", {"text/plain": _FEEDER})
_ARCHIVE = file_body("A zip archive of the profiles of a CGMES 2.4 model.", {})
_OUTAGE_TABLE = table_body(
    NewOutage,
    {"element": "line", "index": 0, "start": "2027-06-16T06:00Z", "end": "2027-06-16T14:00Z"},
)


@router.post("/grids", status_code=201, response_model=GridInfo, openapi_extra=_GRID_FILE)
def upload_grid(dso: Dso, command: Command, new: Annotated[NewGrid, Query()]) -> Response:
    """A changed grid is a new version of it, which keeps the resources and awards."""
    upload = imports.read_file(command.body, new)

    def add(session: Session) -> GridInfo:
        grid = versions.add_grid(session, dso.participant_id, new.name, upload)
        return grids.grid_view(session, dso, grid)

    return command.create(add)


router.reads("/grids", GridOnlooker, grids.list_grids)
router.reads(_GRID, GridOnlooker, grids.get_grid)
router.reads(f"{_GRID}/diagram", Dso, grids.get_diagram)


@router.post(_VERSIONS, status_code=201, response_model=GridVersion, openapi_extra=_GRID_FILE)
def upload_version(
    dso: Dso, command: Command, grid_id: Id, new: Annotated[NewVersion, Query()]
) -> Response:
    """Resources, awards, schedules, tables and outages carry over, or get a warning."""
    with command.platform.database.reading() as session:
        grids.own_grid(session, dso, grid_id)
    upload = imports.read_file(command.body, new)
    return command.run(
        lambda session: versions.add_version(session, grid_id, new.valid_from, upload),
        lambda added: f"/v1/flex/grids/{grid_id}/versions/{added.version}",
    )


router.reads(_VERSIONS, Dso, versions.list_versions)
router.reads(f"{_VERSIONS}/{{version}}", Dso, versions.get_version)
router.awaits(f"{_VERSIONS}/{{version}}/idle-awards", Dso, idle_awards.list_idle_awards)


def _add_table_routes(kind: TableKind[Any]) -> None:
    path, name = f"{_GRID}/{kind.name}", kind.name.replace("-", "_")
    body = table_body(kind.row, kind.example)

    @router.put(path, name=f"put_{name}", response_model=TableReceipt, openapi_extra=body)
    def put(
        dso: Dso, command: Command, grid_id: Id, upload: Annotated[VersionUpload, Query()]
    ) -> Response:
        """Replaces a version's table, and that of later versions that have none of their own."""
        with command.platform.database.reading() as session:
            model = version_model(session, grids.own_version(session, dso, grid_id, upload.version))
        put = dso, grid_id, model.number, kind.read(command.body, model, upload)
        return command.run(lambda session: version_tables.put_table(kind, session, *put))

    router.reads(path, Dso, partial(version_tables.list_rows, kind), f"list_{name}", kind.row)
    remove = partial(version_tables.remove_table, kind)
    router.changes("DELETE", path, Dso, remove, name=f"remove_{name}")


for _kind in KINDS:
    _add_table_routes(_kind)


@router.post(_OUTAGES, status_code=201, response_model=OutageReceipt, openapi_extra=_OUTAGE_TABLE)
def post_outages(
    dso: Dso, command: Command, grid_id: Id, upload: Annotated[OutageUpload, Query()]
) -> Response:
    """Adds planned outages and switch states. They count on their days, and open no call."""
    table = read_intervals(
        command.body, NewOutage, upload, upload.timezone, outages.MAX_OUTAGE_ROWS, "outages"
    )
    return command.run(lambda session: outages.add_outages(session, dso, grid_id, upload, table))


router.reads(_OUTAGES, Dso, outages.list_outages)
router.reads("/outages/{outage_id}", Dso, outages.OUTAGES.get, "get_outage", Outage)
router.changes("POST", "/outages/{outage_id}/cancel", Dso, outages.cancel_outage)


@router.post("/grid-imports", status_code=202, response_model=GridImport, openapi_extra=_ARCHIVE)
def import_grid(dso: Dso, command: Command, new: Annotated[NewImport, Query()]) -> Response:
    """Starts the job that makes a new grid, or a new version of one, of a CGMES archive."""
    imports.check_request(new)
    check_archive(archive := command.body)
    return command.run(lambda session: imports.start_import(session, dso, new, archive), job_of)


router.reads("/grid-imports", Dso, IMPORTS.page, "list_grid_imports", GridImport)
router.reads(
    "/grid-imports/{import_id}", Dso, IMPORTS.get, "get_grid_import", GridImport, until=has_ended
)
