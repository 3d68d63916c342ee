"""Use cases: a participant's time series, which nobody else sees."""

import math

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.contracts.common import Instant, Page
from flexclear.contracts.scenarios import NewSeries, Point, SeriesInfo, SeriesKind
from flexclear.core.errors import Fault, InputError
from flexclear.core.series.reader import SeriesFile
from flexclear.core.series.series import Series, instant
from flexclear.scenarios.engine.units import UNNAMED_PRICE, in_unit_of
from flexclear.scenarios.tables import SeriesRow

SERIES = owned_by("series", SeriesRow.owner_id, view_as(SeriesInfo))


def add_series(session: Session, owner: Caller, new: NewSeries, file: SeriesFile) -> SeriesInfo:
    series, unit, notes = _converted(new.kind, file)
    row = SeriesRow(
        id=new_id("series"), owner_id=owner.participant_id, name=new.name, kind=new.kind
    )
    row.unit = unit
    return _stored(session, row, series, notes)


def append_points(
    session: Session, owner: Caller, series_id: str, file: SeriesFile, overwrite: bool
) -> SeriesInfo:
    serialise(session, f"series {series_id}")
    row = SERIES.find(session, owner, series_id)
    newer, unit, notes = _converted(SERIES.view(row).kind, file)
    if UNNAMED_PRICE not in (unit, row.unit) and unit != row.unit:
        raise InputError(
            Fault(field="unit", message=f"the series is in {row.unit}, the file in {unit}")
        )
    return _stored(
        session, row, load_series(session, row.content_hash).merged(newer, overwrite), notes
    )


def list_points(
    session: Session,
    owner: Caller,
    series_id: str,
    window: Window,
    start: Instant | None = None,
    end: Instant | None = None,
) -> Page[Point]:
    series = load_series(session, SERIES.find(session, owner, series_id).content_hash)
    earliest = start.timestamp() if start else -np.inf
    latest = end.timestamp() if end else np.inf
    wanted = (series.starts >= earliest) & (series.starts < latest)
    # The cursor is a time, to survive an append.
    if window.after:
        try:
            after = float(window.after)
        except ValueError:
            raise InputError(Fault(field="after", message="is not a cursor of this list")) from None
        wanted &= series.starts < after if window.reverse else series.starts > after
    places = np.flatnonzero(wanted)[:: -1 if window.reverse else 1]
    shown = places[: window.limit]
    starts, ends = (map(instant, series.edges[edges].tolist()) for edges in (shown, shown + 1))
    points = [
        Point(start=first, end=last, value=None if math.isnan(value) else value)
        for first, last, value in zip(starts, ends, series.values[shown].tolist(), strict=True)
    ]
    return Page(
        items=points, next=str(series.edges[shown[-1]]) if len(shown) < len(places) else None
    )


def load_series(session: Session, content_hash: str) -> Series:
    return Series.from_bytes(documents.load_bytes(session, content_hash))


def _converted(kind: SeriesKind, file: SeriesFile) -> tuple[Series, str, list[str]]:
    series, unit = in_unit_of(kind, file.series, file.unit)
    if file.unit == unit:
        return series, unit, file.notes
    note = (
        f"{file.unit} is converted to {unit}."
        if file.unit
        else f"No unit was found in the file, so {unit} is assumed. If that is wrong, set unit."
    )
    return series, unit, [*file.notes, note]


def _stored(session: Session, row: SeriesRow, series: Series, notes: list[str]) -> SeriesInfo:
    row.content_hash, row.notes = documents.store(session, series.to_bytes()), notes
    row.start, row.end = instant(int(series.edges[0])), instant(int(series.edges[-1]))
    row.point_count, row.gap_count = len(series.values), int(np.isnan(series.values).sum())
    return SERIES.view(added(session, row))
