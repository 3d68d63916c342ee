"""Use cases: an operator's grids, loads, renewables and fleets. Nobody else sees them."""

from collections.abc import Mapping

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import NewProfiles, Upload, UploadKind
from flexclear.contracts.iso.offers import Unit
from flexclear.contracts.iso.system import Load, Network, Renewable
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.model import Model
from flexclear.iso.engine.inputs.folding import by_id
from flexclear.iso.tables import UploadRow

_view = view_as(Upload)


class Loads(Model):
    loads: list[Load]


class Renewables(Model):
    renewables: list[Renewable]


class Units(Model):
    units: list[Unit]


def add_grid(session: Session, operator: Caller, name: str, network: Network) -> Upload:
    return _add(session, operator, "grid", network, name=name, count=len(network.buses))


def add_load(session: Session, operator: Caller, new: NewProfiles, loads: list[Load]) -> Upload:
    return _add(session, operator, "load", Loads(loads=loads), **_place(new), count=len(loads))


def add_renewables(
    session: Session, operator: Caller, new: NewProfiles, plants: Mapping[int, Renewable]
) -> Upload:
    """`plants` is by first row."""
    if not plants:
        raise InputError("the table has no renewables")
    refuse(
        Fault(
            row=row,
            column="participant",
            message=f"there is no participant {quote(plant.participant)}",
        )
        for row, plant in plants.items()
        if plant.participant and session.get(ParticipantRow, plant.participant) is None
    )
    content = Renewables(renewables=by_id(plants.values()))
    return _add(session, operator, "renewables", content, **_place(new), count=len(plants))


def add_fleet(session: Session, operator: Caller, new: NewProfiles, units: list[Unit]) -> Upload:
    return _add(session, operator, "fleet", Units(units=units), **_place(new), count=len(units))


def list_uploads(
    session: Session, operator: Caller, window: Window, kind: UploadKind | None
) -> Page[Upload]:
    query = select(UploadRow).filter_by(operator_id=operator.participant_id)
    query = query.filter_by(kind=kind) if kind else query
    return window.of_query(session, query, UploadRow.id, _view)


def get_upload(session: Session, operator: Caller, upload_id: str) -> Upload:
    return _view(own_upload(session, operator, upload_id))


def own_upload(
    session: Session, operator: Caller, upload_id: str, kind: UploadKind | None = None
) -> UploadRow:
    row = session.get(UploadRow, upload_id)
    if row is None or row.operator_id != operator.participant_id or kind not in (None, row.kind):
        raise NotFoundError(kind or "upload", upload_id)
    return row


def own_network(session: Session, operator: Caller, grid_id: str | None) -> Network | None:
    if grid_id is None:
        return None
    return documents.load(session, own_upload(session, operator, grid_id, "grid").document, Network)


def _place(new: NewProfiles) -> dict[str, object]:
    horizon = new.horizon.model_dump(mode="json")
    return {"name": new.label, "grid_id": new.grid_id, "horizon": horizon}


def _add(
    session: Session, operator: Caller, kind: UploadKind, content: BaseModel, **fields: object
) -> Upload:
    row = UploadRow(
        id=new_id(kind),
        operator_id=operator.participant_id,
        kind=kind,
        document=documents.store(session, content),
        **fields,
    )
    return _view(added(session, row))
