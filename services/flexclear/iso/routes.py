"""The ISO service's HTTP routes."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response

from flexclear.chassis.web.access import Operator
from flexclear.chassis.web.bids import bid_router
from flexclear.chassis.web.commands import Command, Form, file_body, job_of, table_body
from flexclear.chassis.web.markets import ONE, ResultRouter, auction_router
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.common import Id
from flexclear.contracts.iso.api import (
    Activation,
    Auction,
    Award,
    NewAuction,
    NewGrid,
    NewProfiles,
    NewTariffStudy,
    RedispatchRun,
    StagePayment,
    TariffStudyRun,
    Upload,
)
from flexclear.contracts.iso.clearing import PeriodResult
from flexclear.contracts.iso.offers import UnitRow
from flexclear.contracts.iso.system import ActualRow, LoadRow, Network, RenewableRow
from flexclear.contracts.registry import Role, Scope
from flexclear.core.tables import scan_table
from flexclear.iso import auctions, redispatches, results, uploads
from flexclear.iso import tariff_studies as studies
from flexclear.iso.auctions import AUCTIONS, CONTRACTS, UNITS
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.system import read_loads, read_network, read_renewables
from flexclear.iso.engine.inputs.units import read_units
from flexclear.iso.tariff_studies import STUDIES
from flexclear.iso.uploads import Loads, Units, day_fields

Profiles = Annotated[NewProfiles, Query()]
_LINES = "id,from_bus,to_bus,reactance_pu,capacity_mw\nnorth,1,2,0.1,150\n"
_GRID = file_body("A MATPOWER case, pandapower JSON, or a table of lines.", {"text/csv": _LINES})
_DAY: list[dict[str, object]] = [{"period": at + 1, "bus": 2, "mw": 120} for at in range(24)]
_LOAD = table_body(LoadRow, *_DAY)
_RENEWABLES = table_body(RenewableRow, {"id": "wind", "bus": 2, "max_mw": 20})
_UNIT: dict[str, object] = {"id": "G1", "bus": 1, "max_mw": 220, "price_per_mwh": 13.5}
_WINDOW = {"period": 17, "to_period": 20, "max_mw": 5, "price_per_mwh": 12}
_CONTRACT = {"id": "K1", "bus": 2, "kind": "shift", **_WINDOW}
_ACTUALS = table_body(ActualRow, {"id": "wind", "period": 1, "mw": 14.2})

files = guarded_router("uploads")
_upload = partial(files.post, status_code=201, response_model=Upload)


@_upload("/grids", openapi_extra=_GRID)
def upload_grid(operator: Operator, command: Command, new: Annotated[NewGrid, Query()]) -> Response:
    network = read_network(command.body, new)
    return _stored(command, operator, "grid", network, name=new.name, count=len(network.buses))


@_upload("/loads", openapi_extra=_LOAD)
def upload_load(operator: Operator, command: Command, new: Profiles) -> Response:
    """A day's load, by bus or in total."""
    loads = read_loads(command.body, _network(command, operator, new), Timeline.of(new), new)
    return _stored(command, operator, "load", Loads(loads=loads), **day_fields(new, loads))


@_upload("/renewables", openapi_extra=_RENEWABLES)
def upload_renewables(operator: Operator, command: Command, new: Profiles) -> Response:
    """Wind farms and other plants without costs, with their forecast for a day."""
    plants = read_renewables(command.body, _network(command, operator, new), Timeline.of(new), new)
    add = partial(uploads.add_renewables, operator=operator, new=new, plants=plants)
    return command.run(add, _location)


@_upload("/fleets", openapi_extra=table_body(UnitRow, _UNIT))
def upload_fleet(operator: Operator, command: Command, new: Profiles) -> Response:
    """Units at their costs, for a tariff study without an auction."""
    units = read_units(command.body, _network(command, operator, new), Timeline.of(new), new)
    return _stored(command, operator, "fleet", Units(units=units), **day_fields(new, units))


files.reads("/uploads", Operator, uploads.list_uploads)
files.reads("/uploads/{upload_id}", Operator, uploads.get_upload)

market = auction_router(AUCTIONS, Auction, auctions.view)


@market.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    """The scenario set is fetched now, so that its faults show before anyone bids."""
    system = uploads.assemble(command.platform, operator, new)
    return command.create(lambda session: auctions.open_auction(session, operator, new, system))


@market.post(
    f"{ONE}/actuals", status_code=202, response_model=RedispatchRun, openapi_extra=_ACTUALS
)
def post_actuals(operator: Operator, command: Command, auction_id: Id, form: Form) -> Response:
    """What the renewables can really make in the next periods. Starts their redispatch."""
    table = scan_table(command.body, ActualRow, form)
    return command.run(
        lambda session: redispatches.post_actuals(session, operator, auction_id, table), job_of
    )


_RUN, _RUNS = "/redispatches/{redispatch_id}", redispatches.RUNS
market.reads(f"{ONE}/redispatches", Operator, redispatches.list_redispatches)
market.reads(_RUN, Operator, _RUNS.get, "get_redispatch", RedispatchRun, until=has_ended)
market.awaits(f"{_RUN}/result", Operator, redispatches.get_redispatch_result)

units = bid_router(UNITS, [Role.GENERATOR], _UNIT)
contracts = bid_router(CONTRACTS, [Role.AGGREGATOR], _CONTRACT, scope=Scope.FORWARD_BIDS)

published = ResultRouter(results.ARCHIVE)
published.public_table("periods", PeriodResult, "Totals, and the reserve prices.")
published.awaits(f"{ONE}/prices", published.onlooker, results.list_prices)
published.private_table("awards", Award, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
published.private_table("activations", Activation, *AUCTIONS.bidders)
published.private_table("payments", StagePayment, *AUCTIONS.bidders)
published.awaits(f"{ONE}/schedule", Operator, results.get_schedule)

tariffs, _STUDY = guarded_router("tariffs"), "/tariff-studies/{study_id}"


@tariffs.post("/tariff-studies", status_code=202, response_model=TariffStudyRun)
def start_tariff_study(operator: Operator, command: Command, new: NewTariffStudy) -> Response:
    """Evaluates programmes, finds the best rates, and ranks them all. It changes no auction."""
    case = studies.case_for(command.platform, operator, new)
    return command.run(lambda session: studies.start(session, operator, new, case), job_of)


tariffs.reads("/tariff-studies", Operator, STUDIES.page, "list_tariff_studies", TariffStudyRun)
tariffs.reads(_STUDY, Operator, STUDIES.get, "get_tariff_study", TariffStudyRun, until=has_ended)
tariffs.awaits(f"{_STUDY}/result", Operator, studies.get_tariff_study_result)
tariffs.awaits(f"{_STUDY}/ranking", Operator, studies.list_ranking)
tariffs.downloads(f"{_STUDY}/case", Operator, studies.export_tariff_study)


def _stored(command: Command, *upload: Any, **fields: Any) -> Response:
    return command.run(lambda session: uploads.add(session, *upload, **fields), _location)


def _location(upload: Upload) -> str:
    return f"/v1/iso/uploads/{upload.id}"


def _network(command: Command, operator: Operator, new: NewProfiles) -> Network | None:
    with command.platform.database.reading() as session:
        return uploads.own_network(session, operator, new.grid_id)
