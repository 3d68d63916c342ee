"""Use cases: CGMES archives, which a worker turns into a grid or a version."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.flex.grids import GridImport, GridSettings, NewImport
from flexclear.core.errors import Fault, InputError
from flexclear.core.grid.cgmes_zip import is_cgmes
from flexclear.core.grid.reader import read_grid
from flexclear.flex.grids import history, versions
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.tables import ImportRow
from flexclear.flex.grids.versions import Upload

IMPORT = "flex.import_grid"


def read_file(content: bytes, settings: GridSettings) -> Upload:
    """Read a grid's file with these settings, for every route and job that takes one."""
    if is_cgmes(content):
        raise InputError("a worker reads a zip archive of CGMES: post it to /v1/flex/grid-imports")
    file = read_grid(
        content,
        settings.infer_tap_changers,
        own_limits=settings.own_limits,
        enforce_q_lims=settings.enforce_q_lims,
    )
    return Upload(file.grid, file.warnings, settings.fixed_taps)


def check_request(new: NewImport) -> None:
    given = tuple(part is not None for part in (new.name, new.grid_id, new.valid_from))
    if given not in ((True, False, False), (False, True, True)):
        message = "give either name, for a new grid, or grid_id and valid_from, for a new version"
        raise InputError(Fault(field="name", message=message))


def start_import(session: Session, dso: Caller, new: NewImport, archive: bytes) -> GridImport:
    import_id = new_id("import")
    url = f"/v1/flex/grid-imports/{import_id}"
    row = ImportRow(
        id=import_id,
        dso_id=dso.participant_id,
        request=new.model_dump(mode="json"),
        grid_id=new.grid_id and own_grid(session, dso, new.grid_id).id,
        archive=documents.store(session, archive),
        job=enqueue(session, IMPORT, import_id, dso.participant_id, url),
    )
    return _view(added(session, row))


def publish(session: Session, import_id: str, upload: Upload) -> None:
    row = session.get_one(ImportRow, import_id)
    new = NewImport(**row.request)
    if new.grid_id and new.valid_from:
        row.version = versions.add_version(session, new.grid_id, new.valid_from, upload).version
    else:
        grid = versions.add_grid(session, row.dso_id, new.name or "", upload)
        row.grid_id, row.version = grid.id, history.FIRST_VERSION
    announce(session, row.dso_id, "grid.imported", row.id, _view(row))


def _view(row: ImportRow) -> GridImport:
    return view_with(GridImport, row, error=row.job.failure)


IMPORTS = owned_by("grid import", ImportRow.dso_id, _view)
