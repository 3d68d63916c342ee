"""Meter readings and baselines."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.contracts.common import Id, Page
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterUpload, MeterValue
from flexclear.core.tables import scan_table
from flexclear.core.time import Day, Horizon, PeriodMinutes, Zone
from flexclear.flex import metering
from flexclear.flex.routes import Aggregator, Trader

router = guarded_router("metering")

Upload = Annotated[MeterUpload, Query()]

_TABLE = table_body(MeterRow, {"resource": "Cold store", "period": 19, "mw": 0.8})


@router.post("/readings", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
def post_readings(caller: Trader, command: Command, upload: Upload) -> Response:
    """Settles what rests on them. A reading that replaces another posts a correction."""
    table = scan_table(command.body, MeterRow, upload)
    return command.run(
        lambda session: metering.post_readings(session, caller, upload.horizon, table)
    )


@router.post("/baselines", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
def nominate_baselines(aggregator: Aggregator, command: Command, upload: Upload) -> Response:
    """What each resource would draw without any activation or payback."""
    table = scan_table(command.body, MeterRow, upload)
    return command.run(
        lambda session: metering.nominate(session, aggregator, upload.horizon, table)
    )


@router.get("/resources/{resource_id}/meter", response_model=Page[MeterValue], responses=CSV)
async def list_meter_values(
    caller: Trader,
    read: Listing,
    resource_id: Id,
    day: Day,
    timezone: Zone,
    period_minutes: PeriodMinutes = 60,
) -> Response:
    """A day's latest readings and nominated baseline."""
    horizon = Horizon(day=day, timezone=timezone, period_minutes=period_minutes)
    return await read.get(
        lambda s: metering.list_values(s, caller, read.window, resource_id, horizon)
    )
