"""Use cases: an operator's grids, loads, renewables and fleets, and the case that they make."""

from collections.abc import Mapping, Sized

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.calling import named_scenarios
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.documents import ModelT
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import NewProfiles, SystemDay, Upload, UploadKind
from flexclear.contracts.iso.offers import Unit
from flexclear.contracts.iso.system import Load, Network, Renewable
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.model import Model
from flexclear.core.time import Horizon
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.inputs.folding import by_id
from flexclear.iso.engine.inputs.system import scenarios_of
from flexclear.iso.tables import UploadRow

_view = view_as(Upload)


class Loads(Model):
    loads: list[Load]


class Renewables(Model):
    renewables: list[Renewable]


class Units(Model):
    units: list[Unit]


def add_renewables(
    session: Session, operator: Caller, new: NewProfiles, plants: Mapping[int, Renewable]
) -> Upload:
    """Store renewables, which are given by their first row in the table."""
    if not plants:
        raise InputError("the table has no renewables")
    owners = {row: plant.participant for row, plant in plants.items() if plant.participant}
    refuse(
        Fault(row=row, column="participant", message=f"there is no participant {quote(owner)}")
        for row, owner in owners.items()
        if session.get(ParticipantRow, owner) is None
    )
    content = Renewables(renewables=by_id(plants.values()))
    return add(session, operator, "renewables", content, **day_fields(new, plants))


def list_uploads(
    session: Session, operator: Caller, window: Window, kind: UploadKind | None = None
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


def day_fields(new: NewProfiles, rows: Sized) -> dict[str, object]:
    horizon = new.horizon.model_dump(mode="json")
    return {"name": new.label, "grid_id": new.grid_id, "horizon": horizon, "count": len(rows)}


def add(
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


def assemble(
    platform: Platform, operator: Caller, new: SystemDay, fleet_id: str | None = None
) -> CommitmentCase:
    """Build a case from uploads. Call this outside a transaction, as it may wait for scenarios."""
    with platform.database.reading() as session:
        load = own_upload(session, operator, new.load_id, "load")
        time = Timeline.of(horizon := Horizon.model_validate(load.horizon))
        refuse(time.requirement_faults(new))

        def content(upload_id: str, kind: UploadKind, model: type[ModelT]) -> ModelT:
            row = own_upload(session, operator, upload_id, kind)
            if (row.grid_id, row.horizon) != (load.grid_id, load.horizon):
                message = "should have been uploaded for the same grid and day as the load"
                raise InputError(Fault(field=f"{kind}_id", message=message))
            return documents.load(session, row.document, model)

        plants_id, network = new.renewables_id, own_network(session, operator, load.grid_id)
        renewables = content(plants_id, "renewables", Renewables).renewables if plants_id else []
        units = content(fleet_id, "fleet", Units).units if fleet_id else []
        loads = content(load.id, "load", Loads).loads
    source = "iso", operator.participant_id, new.scenario_set_id, horizon
    case = CommitmentCase(
        **dict(new.rules),
        **dict(time),
        network=network,
        loads=loads,
        units=units,
        renewables=renewables,
        scenarios=named_scenarios(platform, *source, lambda drawn: scenarios_of(drawn, renewables)),
    )
    refuse(case.size_faults())
    return case
