"""Series."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.commands import Command, file_body
from flexclear.chassis.web.queries import CSV, Listing, Read
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Instant, Page
from flexclear.contracts.scenarios import Appendix, NewSeries, Point, SeriesInfo
from flexclear.scenarios import series
from flexclear.scenarios.engine.reading.reader import read_series
from flexclear.scenarios.routes import Owner, Reader

router = guarded_router("series")

_DAYS = [  # enough to forecast from
    f"{datetime(2027, 1, 14, tzinfo=UTC) - timedelta(hours=back):%Y-%m-%dT%H:%MZ},{50 - back % 24}"
    for back in range(45 * 24, 0, -1)
]
_FILE = file_body(
    "CSV, xlsx, JSON or ENTSO-E XML, as it was downloaded.",
    {"text/csv": "\n".join(["time,value", *_DAYS, ""])},
)


@router.post("/series", status_code=201, response_model=SeriesInfo, openapi_extra=_FILE)
def upload_series(owner: Owner, command: Command, new: Annotated[NewSeries, Query()]) -> Response:
    file = read_series(command.body, new)
    return command.run(
        lambda session: series.add_series(session, owner, new, file),
        location=lambda stored: f"/v1/scenarios/series/{stored.id}",
    )


@router.get("/series", response_model=Page[SeriesInfo], responses=CSV)
async def list_series(owner: Reader, read: Listing) -> Response:
    return await read.get(lambda session: series.list_series(session, owner, read.window))


@router.get("/series/{series_id}", response_model=SeriesInfo)
async def get_series(owner: Reader, read: Read, series_id: Id) -> Response:
    return await read.get(lambda session: series.get_series(session, owner, series_id))


@router.post(
    "/series/{series_id}/points", status_code=201, response_model=SeriesInfo, openapi_extra=_FILE
)
def append_points(
    owner: Owner, command: Command, series_id: Id, form: Annotated[Appendix, Query()]
) -> Response:
    """Adds a file's points, before or after those stored, or in their gaps."""
    file = read_series(command.body, form)
    return command.run(
        lambda session: series.append_points(session, owner, series_id, file, form.overwrite)
    )


@router.get("/series/{series_id}/points", response_model=Page[Point], responses=CSV)
async def list_points(
    owner: Reader,
    read: Listing,
    series_id: Id,
    start: Instant | None = None,
    end: Instant | None = None,
) -> Response:
    return await read.get(
        lambda session: series.list_points(session, owner, series_id, read.window, (start, end))
    )
