"""The titles of a forecast's columns, which tell its layout and its units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from flexclear.core.grid.elements import Element, Power
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.times import TIME_COLUMNS
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables.cells import MAX_COLUMNS, is_blank
from flexclear.core.tables.header import Header, title_key
from flexclear.core.tables.ids import ConnectionId

Unit = Literal["kw", "mw"]

PLACE_COLUMNS = ("element", "index", "connection", "feeder", "substation", "area")
POWER_COLUMNS = ("p_mw", "p_kw", "power", "q_mvar", "q_kvar")

_OTHER_TITLES = {
    "start": "timestamp time datetime from start_time zeitstempel zeit uhrzeit von tijd",
    "end": "to end_time bis",
    "day": "date datum",
    "connection": "ean mpan connection_id",
    "p_mw": "mw power_mw value_mw load_mw",
    "p_kw": "kw power_kw value_kw load_kw",
    "power": "p value",
    "q_mvar": "mvar",
    "q_kvar": "kvar",
}
_UNIT = r"(?:[pq][ _]?)?[(\[]?(?P<unit>[km](?:wh?|var))[)\]]?"
_ONLY_UNIT = re.compile(_UNIT, re.IGNORECASE)
_NAME_AND_UNIT = re.compile(rf"(?P<name>.+?)(?:[ _:,/]+|(?=[(\[])){_UNIT}", re.IGNORECASE)
_LONGEST_TITLE = 250


class ForecastRow(Model):
    """These are the columns that a forecast may have. Times are read by `read_times`."""

    start: str | None = None
    end: str | None = None
    day: str | None = None
    period: str | None = None
    element: Element | None = None
    index: Index | None = None
    connection: ConnectionId | None = None
    feeder: Label | None = None
    substation: Label | None = None
    area: Label | None = None
    p_mw: Power | None = None
    p_kw: Power | None = None
    power: Power | None = None
    q_mvar: Power | None = None
    q_kvar: Power | None = None


@dataclass(frozen=True)
class PlaceTitle:
    """A title of a wide table names a place, and perhaps a unit such as kw or mvar."""

    name: Any
    unit: str | None


class ForecastHeader(Header):
    """This header knows a column under several titles, and counts the names of places too."""

    def __init__(self, places: Places) -> None:
        super().__init__(ForecastRow, {})
        self.places, self.expected = places, ["period", "element", "index", "p_mw"]
        for name, titles in _OTHER_TITLES.items():
            self.names |= {title_key(title): name for title in titles.split()}
        for key, name in list(self.names.items()):
            if name in ("start", "end"):
                self.names |= {f"{key}utc": name, f"utc{key}": name, f"{key}local": name}

    def column(self, title: object) -> str | None:
        return self.names.get(title_key(title))

    def score(self, cells: Sequence[Any]) -> int:
        titles = cells[:MAX_COLUMNS]
        known = {name for name in map(self.column, titles) if name}
        # pandas leaves the title of its column of times empty.
        if known.issubset(TIME_COLUMNS) and (known or (titles and is_blank(titles[0]))):
            names = {str(self.place_title(title).name) for title in titles}
            if places := sum(map(self.places.has, names)):
                return len(known) + places + 1
        return len(known)

    def place_title(self, title: Any) -> PlaceTitle:
        text = str(title).strip()[:_LONGEST_TITLE]
        if not self.places.has(text) and (found := _NAME_AND_UNIT.fullmatch(text)):
            return PlaceTitle(found["name"], found["unit"].lower())
        return PlaceTitle(text if isinstance(title, str) else title, None)


def unit_in(cell: object) -> str | None:
    """Return the unit that a cell under a title states."""
    found = _ONLY_UNIT.fullmatch(str(cell).strip())
    return found["unit"].lower() if found else None


def is_utc(title: object) -> bool:
    return "utc" in title_key(title)
