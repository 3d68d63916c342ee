"""The routes for readings and baselines, which every market with resources has."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Any

from fastapi import Query, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.metering import accuracy, nominations, readings
from flexclear.chassis.metering.files import check_unpacked_size, read_posted
from flexclear.chassis.refusals import existing
from flexclear.chassis.resources.metering import locked_quarters
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.slots import whole_day
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.web.access import TAKES_LARGE_BODY, Aggregator
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.posted_readings import Known, take_readings
from flexclear.chassis.web.routers import GuardedRouter, allowing, guarded_router
from flexclear.contracts.common import Page
from flexclear.contracts.metering import BaselineAccuracy, MeterQuery, ReadingsQuery
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import MeterReceipt, MeterRow, MeterValue
from flexclear.core.files.source import Source
from flexclear.core.time import Day, Horizon, PeriodMinutes, Zone

_FILE = table_body(MeterRow, {"resource": "Cold store", "period": 19, "mw": 0.8})
_FILE["requestBody"]["description"] = (
    "A meter's own file with time stamps, or a table of resources and periods. It may be CSV, "
    "xlsx, JSON, NEM12 or Green Button XML. The content decides which, not the media type."
)
_FILE["requestBody"]["content"]["text/csv"]["example"] = (
    "resource,start,kWh\nCold store,2027-01-14T18:00+01:00,200\n"
    "Cold store,2027-01-14T18:15+01:00,190\n"
)
_MOST_WITHDRAWN_DAYS = 92
_PENDING: dict[int | str, dict[str, Any]] = {
    202: {"model": MeterReceipt, "description": "A job is still at work on the file."}
}
_Days = Annotated[int, Query(ge=1, le=accuracy.MOST_DAYS, description="It looks at so many days.")]
_OrderHours = Annotated[
    int, Query(ge=1, le=12, description="The orders that it supposes are so long.")
]


def metering_router(
    operators: Sequence[Role], known: Known, sealed: nominations.Sealed = lambda *_: ()
) -> GuardedRouter:
    """Serve a market's meters."""
    router = guarded_router("metering")
    either: Any = allowing(*operators, Role.AGGREGATOR)

    async def post_readings(
        caller: either, command: Command, query: Annotated[ReadingsQuery, Query()]
    ) -> Response:
        """Settles what rests on them. A reading that replaces another posts a correction."""
        return await take_readings(command, caller, known, query)

    TAKES_LARGE_BODY.add(post_readings)
    described: dict[str, Any] = {
        "status_code": 201,
        "response_model": MeterReceipt,
        "openapi_extra": _FILE,
    }
    router.post("/readings", responses=_PENDING, **described)(post_readings)

    @router.post("/baselines", **described)
    def nominate_baselines(
        caller: Aggregator, command: Command, query: Annotated[MeterQuery, Query()]
    ) -> Response:
        """What each resource would draw without any activation or payback."""
        owner, platform = caller.participant_id, command.platform
        with platform.database.reading() as session:
            owned = [own for own in known(session, caller) if own.aggregator_id == owner]
        source = Source.of("", command.body)
        check_unpacked_size(source, platform.settings.max_upload_bytes)
        posted = read_posted(source, query, owner, owned, platform.settings.max_upload_bytes)
        with platform.database.reading() as session:
            findings = nominations.check_nominations(session, posted, query.confirm)
        return command.run(
            lambda session: nominations.nominate(session, owner, findings, sealed, locked_quarters)
        )

    def resource_of(session: Session, caller: Caller, resource_id: str) -> Resource:
        found = next((own for own in known(session, caller) if own.id == resource_id), None)
        return existing(found, "resource", resource_id)

    def withdraw_readings(
        session: Session,
        caller: Caller,
        resource_id: str,
        day: Day,
        timezone: Zone,
        days: Annotated[int, Query(ge=1, le=_MOST_WITHDRAWN_DAYS)] = 1,
    ) -> MeterReceipt:
        """Takes back the caller's readings of these days. `accepted` counts their quarter-hours."""
        last_day = day + timedelta(days=days - 1)
        span = Span.between(whole_day(day, timezone).start, whole_day(last_day, timezone).end)
        resource = resource_of(session, caller, resource_id)
        return readings.withdraw_readings(session, caller.participant_id, resource, span)

    def list_baseline_accuracy(
        session: Session,
        caller: Caller,
        window: Window,
        resource_id: str,
        timezone: Zone | None = None,
        last_day: Day | None = None,
        days: _Days = accuracy.USUAL_DAYS,
        order_hours: _OrderHours = 2,
    ) -> Page[BaselineAccuracy]:
        """How well each method would have predicted the days without an order, up to yesterday."""
        resource = resource_of(session, caller, resource_id)
        return window.of_list(
            accuracy.accuracy_of(session, resource, last_day, days, timezone, order_hours)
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
        resource_of(session, caller, resource_id)
        horizon = Horizon(day=day, timezone=timezone, period_minutes=period_minutes)
        return readings.list_values(session, window, resource_id, horizon)

    router.reads("/resources/{resource_id}/meter", either, list_meter_values)
    router.reads("/resources/{resource_id}/baseline-accuracy", either, list_baseline_accuracy)
    router.changes(
        "DELETE", "/resources/{resource_id}/meter", allowing(*operators), withdraw_readings
    )
    return router
