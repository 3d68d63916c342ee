"""The operator's grids, loads, renewables and fleets."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.commands import Command, file_body, table_body
from flexclear.chassis.web.markets import Operator
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import NewGrid, NewProfiles, Upload, UploadKind
from flexclear.contracts.iso.offers import UnitRow
from flexclear.contracts.iso.system import LoadRow, Network, RenewableRow
from flexclear.iso import uploads
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.system import read_loads, read_network, read_renewables
from flexclear.iso.engine.inputs.units import read_units
from flexclear.iso.routes.offers import UNIT

router = guarded_router("uploads")

Profiles = Annotated[NewProfiles, Query()]

_LINES = "id,from_bus,to_bus,reactance_pu,capacity_mw\nnorth,1,2,0.1,150\n"
_GRID = file_body("A MATPOWER case, pandapower JSON, or a table of lines.", {"text/csv": _LINES})
_DAY: list[dict[str, object]] = [{"period": at + 1, "bus": 2, "mw": 120} for at in range(24)]
_LOAD = table_body(LoadRow, *_DAY)
_RENEWABLES = table_body(RenewableRow, {"id": "wind", "bus": 2, "max_mw": 20})


@router.post("/grids", status_code=201, response_model=Upload, openapi_extra=_GRID)
def upload_grid(operator: Operator, command: Command, new: Annotated[NewGrid, Query()]) -> Response:
    network = read_network(command.body, new)
    return command.run(
        lambda session: uploads.add_grid(session, operator, new.name, network), _location
    )


@router.post("/loads", status_code=201, response_model=Upload, openapi_extra=_LOAD)
def upload_load(operator: Operator, command: Command, new: Profiles) -> Response:
    """A day's load, by bus or in total."""
    loads = read_loads(command.body, _network(command, operator, new), Timeline.of(new), new)
    return command.run(lambda session: uploads.add_load(session, operator, new, loads), _location)


@router.post("/renewables", status_code=201, response_model=Upload, openapi_extra=_RENEWABLES)
def upload_renewables(operator: Operator, command: Command, new: Profiles) -> Response:
    """Wind farms and other plants without costs, with their forecast for a day."""
    plants = read_renewables(command.body, _network(command, operator, new), Timeline.of(new), new)
    return command.run(
        lambda session: uploads.add_renewables(session, operator, new, plants), _location
    )


@router.post(
    "/fleets", status_code=201, response_model=Upload, openapi_extra=table_body(UnitRow, UNIT)
)
def upload_fleet(operator: Operator, command: Command, new: Profiles) -> Response:
    """Units at their costs, for a tariff study without an auction."""
    units = read_units(command.body, _network(command, operator, new), Timeline.of(new), new)
    return command.run(lambda session: uploads.add_fleet(session, operator, new, units), _location)


@router.get("/uploads", response_model=Page[Upload], responses=CSV)
async def list_uploads(
    operator: Operator, read: Listing, kind: UploadKind | None = None
) -> Response:
    return await read.get(
        lambda session: uploads.list_uploads(session, operator, read.window, kind)
    )


router.get_one("/uploads/{upload_id}", "get_upload", Operator, Upload, uploads.get_upload)


def _location(upload: Upload) -> str:
    return f"/v1/iso/uploads/{upload.id}"


def _network(command: Command, operator: Operator, new: NewProfiles) -> Network | None:
    with command.platform.database.reading() as session:
        return uploads.own_network(session, operator, new.grid_id)
