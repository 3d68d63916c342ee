"""Whether a forecast's one column of times has the starts of its periods, or the ends."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.core.grid.forecasts.times import RowTime
from flexclear.core.series.ends import are_ends_in
from flexclear.core.series.series_format import StampSide
from flexclear.core.stamps import parse_stamp, parse_time_of_day
from flexclear.core.tables.cells import Unreadable


def on_side(
    columns: Mapping[str, Sequence[Any]], side: StampSide | None
) -> Mapping[str, Sequence[Any]]:
    """Put a lone column of times under the name of this side. Ranges have both sides already."""
    given = [name for name in ("start", "end") if name in columns]
    if side is None or len(given) != 1 or not len(cells := columns[given[0]]):
        return columns
    if (first := parse_stamp(cells[0]) or parse_time_of_day(cells[0])) and first.minutes_long:
        return columns
    return {side if name in given else name: cells for name, cells in columns.items()}


def look_like_ends(times: Iterable[RowTime | Unreadable], first_cell: object, zone: str) -> bool:
    """Say whether times that were read as starts run as from 00:15 to 24:00 in their zone."""
    readable = {time for time in times if isinstance(time, RowTime)}
    if not readable or any(time.ends for time in readable):
        return False
    stamp, starts = parse_stamp(first_cell), np.unique([time.starts[0] for time in readable])
    return are_ends_in(ZoneInfo(zone), starts, bool(stamp and stamp.offset is not None))
