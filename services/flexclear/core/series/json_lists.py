"""The list of values over time in a JSON document, which an API wraps in objects of its own."""

from collections.abc import Iterator
from typing import Any

from flexclear.core.series.column_titles import id_rank, is_unit_title


def only_list(document: Any) -> Any:
    """Return a document's only list of objects, or else the document as it is.

    A unit or a meter's id beside the list holds for each of its objects.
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
        if isinstance(value, str) and (is_unit_title(name) or id_rank(name) is not None)
    }
    for value in wrapper.values():
        if isinstance(value, dict):
            yield from _lists(value, shared)
        elif value and isinstance(value, list) and all(isinstance(row, dict) for row in value):
            yield value, shared
