"""A column that says how long each row's interval is."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flexclear.core.series.layout import Layout, When, cell_at
from flexclear.core.series.words import plain

_TITLE = re.compile(
    r"(period|interval) (length|minutes)|duration|resol(ution|uutio)( code)?|pas( en minutes)?"
    r"|messintervall?|aufl.sung"
)
_MINUTES = re.compile(r"(?:pt)?(5|10|15|30|60)(?:\.0)? ?(?:m|min|minutes)?")
_NAMED_MINUTES = {"pt1h": 60, "1h": 60, "qh": 15}


def with_lengths(layout: Layout) -> Layout:
    """Give each time of day the length that its row states, unless the rows have ends."""
    columns = [at for at, title in enumerate(layout.titles) if _TITLE.fullmatch(plain(title))]
    if not columns or any(when.minutes_long or when.days_long for when, _ in layout.times):
        return layout
    column = columns[0]
    if not _minutes(cell_at(layout.rows[0][1], column)):
        return layout

    def lasting(when: When, cells: Sequence[Any]) -> When:
        if when[0].seconds is None:
            return when
        return replace(when[0], minutes_long=_minutes(cell_at(cells, column))), when[1]

    pairs = zip(layout.times, layout.rows, strict=True)
    return replace(
        layout,
        times=[lasting(when, cells) for when, (_, cells) in pairs],
        time_columns=(*layout.time_columns, column),
        when=lambda cells: lasting(when, cells) if (when := layout.when(cells)) else None,
        has_lengths=True,
    )


def _minutes(cell: object) -> int | None:
    text = str(cell).strip().lower()
    return int(found[1]) if (found := _MINUTES.fullmatch(text)) else _NAMED_MINUTES.get(text)
