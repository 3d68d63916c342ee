"""A DataFrame as the CSV file that the readers of tables take."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.time import Horizon

_FIRST_ROW = 2  # as in a file, whose header is row 1
_TIME_STAMP = r"\d{4}-\d\d-\d\d[ T]\d\d:"
_WINDOW_COLUMNS = "payback_from", "payback_to"
"""Their times may lie in the next day too."""
_PERIOD_COLUMNS = "period", "to_period", *_WINDOW_COLUMNS
_NAME_COLUMNS = "connection", "area", "feeder", "substation", "contingency", "action"
_NAMED_BY = {
    "connections": "connection",
    "areas": "area",
    "contingencies": "contingency",
    "switching_actions": "action",
}
"""In these tables, an index of text without a name stands for this column."""
_LARGEST_EXACT_FLOAT = 2**53

RowsT = TypeVar("RowsT")


def as_frame(table: str, rows: object) -> pd.DataFrame:
    is_listed = isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
    if not (is_listed or isinstance(rows, pd.DataFrame)):
        raise TypeError(f"{table} should be a DataFrame, a list of dictionaries or a path")
    # As objects, the long ids of a list stay exact even if some of its rows have none.
    frame = pd.DataFrame(rows)
    for name in frame.columns.intersection(_NAME_COLUMNS) if isinstance(rows, list) else ():
        frame[name] = pd.DataFrame(rows, dtype=object)[name]
    return frame


def read_frame(table: str, rows: object, horizon: Horizon, read: Callable[[bytes], RowsT]) -> RowsT:
    """Apply a file's reader to a frame. Its faults name the table, and their rows' labels."""
    frame = as_frame(table, rows)
    try:
        return read(as_csv(table, frame, horizon))
    except InputError as error:
        faults = error.in_file(table).faults
        raise InputError([with_index_label(fault, frame) for fault in faults]) from None


def as_csv(table: str, frame: pd.DataFrame, horizon: Horizon) -> bytes:
    """Write the frame with its index as columns, and with periods in place of time stamps."""
    if frame.empty:
        return b"[]"
    frame = _with_index_as_columns(frame, _NAMED_BY.get(table))
    if "period" not in frame:
        frame = frame.rename(columns={"start": "period"})
    faults: list[Fault] = []
    for position, name in enumerate(frame.columns):
        cells = frame.iloc[:, position]
        if name in _PERIOD_COLUMNS and not pd.api.types.is_numeric_dtype(cells):
            frame.isetitem(position, list(_periods(name, cells, horizon, faults)))
        elif name in _NAME_COLUMNS:
            frame.isetitem(position, pd.array(list(_names(name, cells, faults)), dtype=object))
    refuse(fault.model_copy(update={"file": table}) for fault in faults)
    # An untitled first column is passed over, and keeps an id such as #1 from starting a comment.
    return str(frame.set_axis([""] * len(frame)).to_csv(lineterminator="\n")).encode()


def with_index_label(fault: Fault, frame: pd.DataFrame) -> Fault:
    """Add the label by which `frame.loc` finds the faulty row."""
    position = (fault.row or 0) - _FIRST_ROW
    if not 0 <= position < len(frame):
        return fault
    [label] = frame.index[[position]].tolist()
    return fault.model_copy(update={"message": f"{fault.message} (at index {label})"})


def _with_index_as_columns(frame: pd.DataFrame, named_by: str | None) -> pd.DataFrame:
    """Take a level of the index by its name, or as periods or ids if it holds times or text.

    Unnamed numbers are left out, since they may only count the rows.
    """
    columns = frame.reset_index(drop=True)
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        is_timed = labels.inferred_type == "string" and labels.str.match(_TIME_STAMP).all()
        if is_timed or labels.inferred_type in ("datetime64", "datetime", "period"):
            name = None if "start" in columns else "period"
        elif name is None and labels.inferred_type == "string":
            name = "id" if "aggregator" in columns else named_by
        if name is not None and name not in columns:
            columns[name] = labels
    return columns


def _names(column: str, cells: pd.Series, faults: list[Fault]) -> Iterator[object]:
    """Yield the cells with 42.0 as 42. pandas makes floats of the whole numbers beside a gap."""
    exact = 2**24 if str(cells.dtype).lower() == "float32" else _LARGEST_EXACT_FLOAT
    for row, cell in enumerate(cells.tolist(), start=_FIRST_ROW):
        if isinstance(cell, float) and cell.is_integer():
            if abs(cell) >= exact:
                message = f"{cell:g} is a float, which has lost digits: load the ids with dtype=str"
                faults.append(Fault(row=row, column=column, message=message))
            cell = int(cell)
        yield cell


def _periods(name: str, cells: pd.Series, horizon: Horizon, faults: list[Fault]) -> Iterator[Any]:
    """Yield the cells with each time stamp as its period. Each distinct one is converted once."""
    known: dict[object, object] = {}
    period_of = partial(_period, horizon=horizon, may_cross_midnight=name in _WINDOW_COLUMNS)
    for row, cell in enumerate(cells, start=_FIRST_ROW):
        try:
            yield known[cell] if cell in known else known.setdefault(cell, period_of(cell))
        except (TypeError, ValueError) as error:
            faults.append(Fault(row=row, column=name, message=str(error)))
            yield None


def _period(cell: Any, horizon: Horizon, may_cross_midnight: bool) -> object:
    """Return the period that begins at a time stamp, which is local time if it has no zone."""
    if isinstance(cell, str) and ":" in cell:
        with suppress(ValueError):
            cell = datetime.fromisoformat(cell)
    start = cell.start_time if isinstance(cell, pd.Period) else cell
    if not isinstance(start, datetime) or pd.isna(start):
        return cell
    if start.tzinfo is None:
        start = pd.Timestamp(start).tz_localize(horizon.timezone, "NaT", "NaT")
    if pd.isna(start):
        raise ValueError(f"a clock change skips or repeats {cell}: give times with their zone")
    periods_before = 0
    if may_cross_midnight and start >= horizon.end:
        periods_before, horizon = horizon.period_count, horizon.next_day
        if start >= horizon.end:
            raise ValueError(
                f"{cell} is too late: payback must end with the next day, {horizon.day}"
            )
    period = horizon.period_at(start)
    if (
        not 1 <= period <= horizon.period_count
        or horizon.start_of(period).timestamp() != start.timestamp()
    ):
        raise ValueError(f"{cell} is not the start of a period of {horizon.label}")
    return periods_before + period
