"""The routes for readings and baselines, which every market with resources has."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.resources.metering import locked_quarters
from flexclear.chassis.settlement import metering
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.access import Aggregator
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.common import Page
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterUpload, MeterValue
from flexclear.core.tables import DayColumns, Table, scan_table
from flexclear.core.time import Day, Horizon, PeriodMinutes, Zone

Upload = Annotated[MeterUpload, Query()]

_TABLE = table_body(MeterRow, {"resource": "Cold store", "period": 19, "mw": 0.8})


def _scanned(content: bytes, upload: MeterUpload) -> Table[MeterRow]:
    return scan_table(content, MeterRow, upload, DayColumns(upload.horizon))


def metering_router(
    operators: Sequence[Role],
    known: Callable[[Session, Caller], Sequence[Resource]],
    sealed: metering.Sealed = lambda *_: (),
) -> APIRouter:
    """Serve a market's meters. `known` returns the resources that a caller may see."""
    router = guarded_router("metering")
    either: Any = allowing(*operators, Role.AGGREGATOR)

    @router.post("/readings", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
    def post_readings(caller: either, command: Command, upload: Upload) -> Response:
        """Settles what rests on them. A reading that replaces another posts a correction."""
        sent = upload.horizon, _scanned(command.body, upload)
        return command.run(
            lambda session: metering.post_readings(session, caller, known(session, caller), *sent)
        )

    @router.post("/baselines", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
    def nominate_baselines(caller: Aggregator, command: Command, upload: Upload) -> Response:
        """What each resource would draw without any activation or payback."""
        sent = upload.horizon, _scanned(command.body, upload), sealed
        return command.run(
            lambda session: metering.nominate(
                session, caller, known(session, caller), *sent, held=locked_quarters
            )
        )

    def list_meter_values(
        session: Session,
        caller: Caller,
        window: Window,
        resource_id: str,
        day: Day,
        timezone: Zone,
        period_minutes: PeriodMinutes = 60,
    ) -> Page[MeterValue]:
        """A day's latest readings and nominated baseline."""
        if all(resource.id != resource_id for resource in known(session, caller)):
            raise NotFoundError("resource", resource_id)
        horizon = Horizon(day=day, timezone=timezone, period_minutes=period_minutes)
        return metering.list_values(session, window, resource_id, horizon)

    router.reads("/resources/{resource_id}/meter", either, list_meter_values)
    return router
