"""An operator's uploads and scenario set, put together as a case."""

from flexclear.chassis import documents
from flexclear.chassis.documents import ModelT
from flexclear.chassis.jobs import NotYetError
from flexclear.chassis.keys import Caller
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, UnavailableError
from flexclear.chassis.scenario_access import scenario_service
from flexclear.contracts.iso.api import SystemDay, UploadKind
from flexclear.contracts.iso.system import Renewable, Scenario
from flexclear.core.errors import EngineError, Fault, InputError, refuse
from flexclear.core.time import Horizon
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.inputs.system import scenarios_of
from flexclear.iso.uploads import Loads, Renewables, Units, own_network, own_upload

_PATIENCE_SECONDS = 20.0
"""For a set that is still being drawn."""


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
    set_id = new.scenario_set_id
    case = CommitmentCase(
        **dict(new.rules),
        **dict(time),
        network=network,
        loads=loads,
        units=units,
        renewables=renewables,
        scenarios=_scenarios(platform, operator, set_id, horizon, renewables) if set_id else [],
    )
    refuse(case.size_faults())
    return case


def _scenarios(
    platform: Platform, operator: Caller, set_id: str, horizon: Horizon, renewables: list[Renewable]
) -> list[Scenario]:
    try:
        with scenario_service(platform, "iso", operator.participant_id) as service:
            given = service.scenario_set(set_id, _PATIENCE_SECONDS)
        if given.horizon != horizon:
            raise InputError(f"the set is for {given.horizon.label}, not {horizon.label}")
        return scenarios_of(given, renewables)
    except InputError as error:
        faults = [fault.model_copy(update={"field": "scenario_set_id"}) for fault in error.faults]
        raise InputError(faults) from None
    except NotYetError:
        raise ConflictError("the scenario set is still being drawn") from None
    except EngineError as error:
        raise UnavailableError(str(error)) from None
