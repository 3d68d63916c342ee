"""An operator's uploads and scenario set, put together as a case."""

from flexclear.chassis.access.calling import named_scenarios
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.documents import ModelT
from flexclear.contracts.iso.api import SystemDay, UploadKind
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.time import Horizon
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.inputs.system import scenarios_of
from flexclear.iso.uploads import Loads, Renewables, Units, own_network, own_upload


def assemble(
    platform: Platform, operator: Caller, new: SystemDay, fleet_id: str | None = None
) -> CommitmentCase:
    """Call it outside a transaction, since it may wait for the scenario service."""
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
