"""The titles of a forecast's columns, which tell its layout and its units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from flexclear.core.errors import quote
from flexclear.core.grid.elements import Element, Power
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.times import TIME_COLUMNS
from flexclear.core.model import Index, Label, Model
from flexclear.core.series.units import to_mw, unit_in
from flexclear.core.series.words import END_TITLE, plain, side_in
from flexclear.core.stamps import parse_ordinal, parse_stamp, parse_time_of_day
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
    "p_mw": "mw power_mw value_mw load_mw",
    "p_kw": "kw power_kw value_kw load_kw",
    "power": "p value",
    "q_mvar": "mvar",
    "q_kvar": "kvar",
}
_UNIT = r"(?:[pq][ _]?)?[(\[]?(?:in )?(?P<unit>[km](?:wh?|var)|wh|w(?=[)\]]))[)\]]?"
_ONLY_UNIT = re.compile(_UNIT, re.IGNORECASE)
_NAME_AND_UNIT = re.compile(rf"(?P<name>.+?)(?:[ _:,/]+|(?=[(\[])){_UNIT}", re.IGNORECASE)
_WORD_BREAK = re.compile(r"[ _:,/(\[]")
_WORDS_OF_TIME = re.compile(r"\b(time|stamp|timestamp|datetime|hour|period|interval|of|zeit)\b")
_WORDS_OF_LOAD = (
    "in", "p", "active", "mean", "average", "net", "power", "load", "demand", "forecast",
    "consumption", "last", "leistung", "wirkleistung", "prognose", "vermogen", "puissance", "en",
)  # fmt: skip
_LONGEST_TITLE = 250
_ZONE = re.compile(
    r"(?:utc|gmt) ?(?P<hours>[+-](?:1[0-2]|0?\d))(?::?00)?|utc|gmt"
    r"|(?P<central>cet/cest|mez/mesz)|(?P<unclear>(?<![a-z])(?:ces?t|mes?z))|local",
    re.IGNORECASE,
)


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

    def column(self, title: object) -> str | None:
        """Return the name of a title's column. That of a time may have a zone in it."""
        if name := super().column(title):
            return name
        bare = _ZONE.sub("", str(title)[:_LONGEST_TITLE], count=1)
        if (name := super().column(bare)) in ("start", "end", "day"):
            return name
        rest = _WORDS_OF_TIME.sub("", plain(bare)).strip()  # as in Timestamp (Hour Ending)
        is_side = END_TITLE.fullmatch(rest) or rest in ("start", "begin", "beginn", "beginning")
        return side_in(rest) if is_side and not self.places.has(str(title).strip()) else None

    def expectation(self) -> str:
        return f"{super().expectation()}, or a column titled start and the columns of places"

    def score(self, cells: Sequence[Any]) -> int:
        """Rate a row as a header. Places without times or powers are some other table's."""
        titles = cells[:MAX_COLUMNS]
        known = {name for name in map(self.column, titles) if name}
        # pandas leaves the title of its column of times empty.
        if known.issubset(TIME_COLUMNS) and (known or (titles and is_blank(titles[0]))):
            names = {str(self.place_title(title).name) for title in titles}
            if places := sum(map(self.places.has, names)):
                return len(known) + places + 1
        if not known:  # A place with its unit shows a header whose column of times is mistitled.
            named = map(self.place_title, titles)
            return int(any(title.unit and self.places.has(title.name) for title in named))
        if known.isdisjoint(PLACE_COLUMNS) or not known.isdisjoint(POWER_COLUMNS):
            return len(known)
        if sum(kind_of_time(title) is not None for title in titles) > 1:
            return len(known) + 2  # The titles give the times, and their columns the powers.
        return 1 if known.isdisjoint(TIME_COLUMNS) else len(known)

    def place_title(self, title: Any) -> PlaceTitle:
        text = str(title).strip()[:_LONGEST_TITLE]
        if not self.places.has(text):
            found = _NAME_AND_UNIT.fullmatch(text)
            if not (found and self.places.has(found["name"])) and (worded := self._worded(text)):
                return worded
            if found:
                return PlaceTitle(found["name"], found["unit"].lower())
        return PlaceTitle(text if isinstance(title, str) else title, None)

    def _worded(self, title: str) -> PlaceTitle | None:
        """Read a title that has words of load between its place and its unit: F1 load in kW."""
        if not to_mw(unit := unit_in(title) or ""):
            return None
        for found in reversed(list(_WORD_BREAK.finditer(title))):
            name, rest = title[: found.start()].strip(), plain(title[found.start() :])
            if self.places.has(name) and set(rest.split()) <= {*_WORDS_OF_LOAD, unit.lower()}:
                return PlaceTitle(name, unit.lower())
        return None


def unit_under_title(cell: object) -> str | None:
    """Return the unit that a cell under a title states."""
    found = _ONLY_UNIT.fullmatch(text := str(cell).strip())
    return found["unit"].lower() if found else {"W": "w"}.get(text)


def kind_of_time(title: object) -> str | None:
    """Return `start` for a title that is a time, and `period` for one that numbers a period."""
    if parse_time_of_day(title) or parse_stamp(title):
        return "start"
    return "period" if parse_ordinal(title) is not None else None


def zone_in(title: object, local_zone: str) -> str | None:
    """Return the IANA zone that the title of a time column states, or raise a `ValueError`."""
    if not (found := _ZONE.search(str(title))):
        return None
    if found["unclear"]:
        raise ValueError(
            f"times in {quote(found[0])} may or may not follow summer time: write CET/CEST in the "
            "title if they do, or else their offset, as in UTC+1"
        )
    if hours := int(found["hours"] or 0):
        return f"Etc/GMT{-hours:+}"  # These names count hours to the west.
    if found["central"]:
        return "Europe/Brussels"
    return local_zone if found[0].lower() == "local" else "UTC"
