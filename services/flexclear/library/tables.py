"""An answer's lists of rows as DataFrames, whose columns and types do not depend on the rows."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, get_args, get_origin

import pandas as pd

from flexclear.core.model import plain_types

_DTYPES = {int: "int64", float: "float64", Decimal: "float64", bool: "bool"}
_KEYS = {
    "profiles": {"profile": "object"},
    "scenarios": {"scenario": "int64"},
    "states": {"state": "object", "window": "object"},
}
"""The rows of these tables hold further tables, which name their row in this column."""

_KEPT_AS_LISTS = {"periods", "cleared_periods"}
"""A remedy has these two lists, which differ in length, so each stays in one cell."""
_LISTED_APART = {"use_mw"}
"""A tender's award has this list by level. As rows, it would repeat the award's amounts."""

_Rows = list[tuple[dict[str, object], Any]]
"""Each row comes with the key of the row that holds it, which may be empty."""


def tables_of(answer: object) -> dict[str, pd.DataFrame]:
    return dict(_inner_tables("", type(answer), [({}, answer)], {}))


def _inner_tables(
    prefix: str, kind: type, holders: _Rows, outer_keys: dict[str, str]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield a table for each list of rows in the holders, at any depth."""
    for name, annotation in _fields(kind).items():
        inner, depth = _content(annotation)
        if not _fields(inner):
            continue
        rows = [(key, getattr(holder, name)) for key, holder in holders if getattr(holder, name)]
        keys = _KEYS.get(name, outer_keys)
        if depth:
            rows = [(key, row) for key, listed in rows for row in listed]
            if name in _KEYS:
                rows = [
                    ({column: getattr(row, column, number) for column in keys}, row)
                    for number, (_, row) in enumerate(rows, start=1)
                ]
            yield prefix + name, _frame(inner, rows, keys)
        yield from _inner_tables(f"{prefix}{name}.", inner, rows, keys)


def _frame(kind: type, rows: _Rows, keys: dict[str, str]) -> pd.DataFrame:
    """Make a long table: a row with lists of numbers gives a row for each of their entries."""
    dtypes, lists = dict(keys), []
    for name, annotation in _fields(kind).items():
        content, depth = _content(annotation)
        if name in _KEPT_AS_LISTS and content is int:
            dtypes[name] = "object"
        elif depth < 2 and not _fields(content) and name not in _LISTED_APART:
            may_be_missing = content is int and type(None) in plain_types(annotation)
            dtypes[name] = "Int64" if may_be_missing else _DTYPES.get(content, "object")
            lists += [name] * depth
    cells = {
        name: [key[name] if name in keys else getattr(row, name) for key, row in rows]
        for name in dtypes
    }
    frame = pd.DataFrame(cells, dtype=object)
    if lists and "period" not in dtypes:
        periods = frame[lists[0]].map(lambda day: range(1, len(day) + 1))
        frame.insert(frame.columns.get_loc(lists[0]), "period", periods)
        dtypes["period"], lists = "int64", [*lists, "period"]
    if lists:
        frame = frame[frame[lists[0]].map(len) > 0].explode(lists, ignore_index=True)
    return frame.astype(dtypes)


def _fields(kind: Any) -> dict[str, Any]:
    """Return the annotations of a model's or a dataclass's fields. Other types have none."""
    if hasattr(kind, "model_fields"):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    return dict(getattr(kind, "__annotations__", {}))


def _content(annotation: Any) -> tuple[Any, int]:
    """Return the type that a field holds, and in how many lists it is wrapped."""
    if get_origin(annotation) is dict or not (arguments := get_args(annotation)):
        return get_origin(annotation) or annotation, 0
    content, depth = _content(arguments[0])
    return content, depth + (get_origin(annotation) is list)
