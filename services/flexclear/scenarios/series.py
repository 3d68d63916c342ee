"""Use cases: a participant's time series, which nobody else sees."""

import math
from datetime import datetime

import numpy as np
from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.scenarios import NewSeries, Point, SeriesInfo, SeriesKind
from flexclear.core.errors import Fault, InputError
from flexclear.scenarios.engine.reading.reader import SeriesFile
from flexclear.scenarios.engine.series import Series, instant
from flexclear.scenarios.engine.units import UNNAMED_PRICE, in_unit_of
from flexclear.scenarios.tables import SeriesRow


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
    row = find_series(session, owner, series_id)
    newer, unit, notes = _converted(_view(row).kind, file)
    if UNNAMED_PRICE not in (unit, row.unit) and unit != row.unit:
        raise InputError(
            Fault(field="unit", message=f"the series is in {row.unit}, the file in {unit}")
        )
    return _stored(
        session, row, load_series(session, row.content_hash).merged(newer, overwrite), notes
    )


def list_series(session: Session, owner: Caller, window: Window) -> Page[SeriesInfo]:
    return window.of_query(session, _owned_by(owner), SeriesRow.id, _view)


def get_series(session: Session, owner: Caller, series_id: str) -> SeriesInfo:
    return _view(find_series(session, owner, series_id))


def list_points(
    session: Session,
    owner: Caller,
    series_id: str,
    window: Window,
    span: tuple[datetime | None, datetime | None],
) -> Page[Point]:
    """List the points that start within the span. The cursor is a time, to survive an append."""
    series = load_series(session, find_series(session, owner, series_id).content_hash)
    start = span[0].timestamp() if span[0] else -np.inf
    end = span[1].timestamp() if span[1] else np.inf
    wanted = (series.starts >= start) & (series.starts < end)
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


def find_series(session: Session, owner: Caller, series_id: str) -> SeriesRow:
    if (row := session.scalar(_owned_by(owner).filter_by(id=series_id))) is None:
        raise NotFoundError("series", series_id)
    return row


def load_series(session: Session, content_hash: str) -> Series:
    return Series.from_bytes(documents.load_bytes(session, content_hash))


def _converted(kind: SeriesKind, file: SeriesFile) -> tuple[Series, str, list[str]]:
    series, unit = in_unit_of(kind, file.series, file.unit)
    if file.unit == unit:
        return series, unit, file.notes
    note = (
        f"{file.unit} is converted to {unit}."
        if file.unit
        else f"The file names no unit: {unit} is assumed."
    )
    return series, unit, [*file.notes, note]


def _stored(session: Session, row: SeriesRow, series: Series, notes: list[str]) -> SeriesInfo:
    row.content_hash, row.notes = documents.store(session, series.to_bytes()), notes
    row.start, row.end = instant(int(series.edges[0])), instant(int(series.edges[-1]))
    row.point_count, row.gap_count = len(series.values), int(np.isnan(series.values).sum())
    session.add(row)
    session.flush()
    return _view(row)


def _owned_by(owner: Caller) -> Select[SeriesRow]:
    return select(SeriesRow).filter_by(owner_id=owner.participant_id)


def _view(row: SeriesRow) -> SeriesInfo:
    return SeriesInfo.model_validate(row, from_attributes=True)
