"""The list of values over time in a JSON document, which an API wraps in objects of its own."""

from collections.abc import Iterator
from typing import Any

from flexclear.core.series.column_titles import id_rank, is_unit_title
from flexclear.core.series.meters.registers import register_of
from flexclear.core.stamps import parse_stamp


def only_list(document: Any) -> Any:
    """Return a document's only list of objects, or else the document as it is.

    A unit, a meter's id or a type of flow beside the list holds for each of its objects.
    """
    if not isinstance(document, dict) or not document.keys().isdisjoint(("items", "points")):
        return document
    if len(found := list(_lists(document, {}))) != 1:
        return document
    [(rows, shared)] = found
    return [shared | row for row in rows]


def _lists(
    wrapper: dict[str, Any], outer: dict[str, Any]
) -> Iterator[tuple[list[dict[str, Any]], dict[str, Any]]]:
    shared = outer | {
        name: value
        for name, value in wrapper.items()
        if isinstance(value, str) and _holds_for_all(name, value)
    }
    for value in wrapper.values():
        if isinstance(value, dict):
            yield from _lists(value, shared)
        elif value and isinstance(value, list) and all(isinstance(row, dict) for row in value):
            yield _rows_of_groups(value) or value, shared


def _holds_for_all(name: str, value: str) -> bool:
    is_flow = name.lower() == "type" and register_of(value).flow is not None
    return is_flow or is_unit_title(name) or id_rank(name) is not None


def _rows_of_groups(groups: list[dict[str, Any]]) -> list[dict[str, Any]] | None:
    """Join the lists of objects that each name a meter or a flow, and have no time of their own."""
    rows: list[dict[str, Any]] = []
    for group in groups:
        if any(isinstance(value, str) and parse_stamp(value) for value in group.values()):
            return None
        if len(found := list(_lists(group, {}))) != 1 or not found[0][1]:
            return None
        [(own, shared)] = found
        rows += (shared | row for row in own)
    return rows
