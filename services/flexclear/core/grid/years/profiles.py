"""Profiles, and the assignment that says which place follows which of them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from flexclear.core.errors import Fault, quote
from flexclear.core.grid.elements import Element, Power
from flexclear.core.grid.forecasts.places import Place, Places
from flexclear.core.grid.forecasts.titles import ForecastHeader, PlaceTitle
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables import Table, TableFormat, read_table
from flexclear.core.tables.ids import ConnectionId
from flexclear.core.tables.synonyms import KILO_UNITS


class PlaceRow(Model):
    """A row that names an element, a connection or an area."""

    element: Element | None = None
    index: Index | None = None
    connection: ConnectionId | None = None
    area: Label | None = None

    def place(self, places: Places) -> Place:
        """Return the place, or raise a `ValueError` that says why there is none."""
        match self.element, self.index, self.connection, self.area:
            case element, int(index), None, None if element:
                return places.element(element, index)
            case None, None, str(connection), None:
                return places.connection(connection)
            case None, None, None, str(area):
                return places.area(area)
        raise ValueError("give one of connection, area, and element with index")


class Assignment(PlaceRow):
    """The place's power in a period is its own, times the profile's factor."""

    profile: Label
    q_profile: Label | None = None
    """The reactive power follows this profile, if it does not follow the same."""
    p_mw: Power | None = None
    """This is the power at a factor of 1. The default is that of the grid file."""
    q_mvar: Power | None = None
    """By default the place keeps the power factor that it has in the grid file."""


def place_faults(table: Table[Any], places: Places) -> Iterator[Fault]:
    """Yield the rows whose place does not exist, or has had a row before."""
    first_rows: dict[Place, int] = {}
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        try:
            place = row.place(places)
        except ValueError as error:
            yield Fault(row=number, message=str(error))
        else:
            if (first := first_rows.setdefault(place, number)) != number:
                yield Fault(row=number, message=f"{place} is also in row {first}")


def read_assignment(content: bytes, places: Places, form: TableFormat) -> list[Assignment]:
    def faults(table: Table[Assignment]) -> Iterator[Fault]:
        return place_faults(table, places)

    return read_table(content, Assignment, form, faults, KILO_UNITS, "assignment").rows


@dataclass(frozen=True, order=True)
class Profile(Place):
    """In a table, a profile stands where a place otherwise does."""

    @classmethod
    def named(cls, name: str) -> "Profile":
        return cls("area", name, ())

    def __str__(self) -> str:
        return f"the profile {quote(self.name)}"


class _Profiles(Places):
    def __init__(self, places: Places, assigned: Collection[str]) -> None:
        super().__init__(places.grid, places.connections)
        self._assigned = assigned

    def has(self, name: str) -> bool:
        return name in self._assigned

    def named(self, name: str) -> Place:
        return Profile.named(name)

    def area(self, written: str) -> Place:
        return Profile.named(written)


class ProfileHeader(ForecastHeader):
    """A table has a column for each profile, or else the columns `profile` and `factor`."""

    def __init__(self, places: Places, assigned: Collection[str]) -> None:
        super().__init__(_Profiles(places, assigned))
        times = {key: name for key, name in self.names.items() if name in ("start", "end", "day")}
        self.names = times | dict.fromkeys(("profile", "area"), "area")
        self.names |= dict.fromkeys(("factor", "value", "power"), "power")
        self.expected = ["start", "profile", "factor"]

    def expectation(self) -> str:
        return "a column titled start, and one for each profile that the assignment names"

    def _listing(self) -> str:
        return "the columns are start, end, day, profile and factor"

    def place_title(self, title: Any) -> PlaceTitle:
        """A factor has no unit, so the whole title is the name."""
        return PlaceTitle(title.strip() if isinstance(title, str) else title, None)
