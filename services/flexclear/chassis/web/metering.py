"""The routes for readings and baselines, which every market with resources has."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.settlement import metering
from flexclear.chassis.web.access import Allow
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterUpload, MeterValue
from flexclear.core.tables import scan_table
from flexclear.core.time import Day, Horizon, PeriodMinutes, Zone

Upload = Annotated[MeterUpload, Query()]

_TABLE = table_body(MeterRow, {"resource": "Cold store", "period": 19, "mw": 0.8})


def metering_router(
    operator: Role,
    known: Callable[[Session, Caller], Sequence[metering.Resource]],
    sealed: Callable[..., Any],
) -> APIRouter:
    """`known` gives the resources that a caller may see. `sealed` is `Sealed`, given a session."""
    router = guarded_router("metering")
    either, aggregators = Depends(Allow(operator, Role.AGGREGATOR)), Depends(Allow(Role.AGGREGATOR))

    @router.post("/readings", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
    def post_readings(
        caller: Annotated[Caller, either], command: Command, upload: Upload
    ) -> Response:
        """Settles what rests on them. A reading that replaces another posts a correction."""
        table = scan_table(command.body, MeterRow, upload)
        return command.run(
            lambda session: metering.post_readings(
                session, caller, known(session, caller), upload.horizon, table
            )
        )

    @router.post("/baselines", status_code=201, response_model=MeterReceipt, openapi_extra=_TABLE)
    def nominate_baselines(
        caller: Annotated[Caller, aggregators], command: Command, upload: Upload
    ) -> Response:
        """What each resource would draw without any activation or payback."""
        table = scan_table(command.body, MeterRow, upload)
        return command.run(
            lambda session: metering.nominate(
                session,
                caller,
                known(session, caller),
                upload.horizon,
                table,
                partial(sealed, session),
            )
        )

    @router.get("/resources/{resource_id}/meter", response_model=Page[MeterValue], responses=CSV)
    async def list_meter_values(
        caller: Annotated[Caller, either],
        read: Listing,
        resource_id: Id,
        day: Day,
        timezone: Zone,
        period_minutes: PeriodMinutes = 60,
    ) -> Response:
        """A day's latest readings and nominated baseline."""
        horizon = Horizon(day=day, timezone=timezone, period_minutes=period_minutes)

        def values(session: Session) -> Page[MeterValue]:
            if all(resource.id != resource_id for resource in known(session, caller)):
                raise NotFoundError("resource", resource_id)
            return metering.list_values(session, read.window, resource_id, horizon)

        return await read.get(values)

    return router
