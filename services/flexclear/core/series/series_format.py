"""What a user may have to say about a file of values over time."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.model import Label
from flexclear.core.tables import TableFormat
from flexclear.core.time import Zone

StampSide = Literal["start", "end"]


class TimedFormat(TableFormat):
    """What any table of values over time may leave open."""

    stamps: StampSide | None = None
    """Each time marks this side of its interval, whatever the titles or the times suggest."""
    missing: Annotated[str, Field(pattern=r"^(none|-?[0-9]{1,15}(\.[0-9]{1,6})?)$")] | None = None
    """This number marks a missing value. With `none`, a number such as -999 is a value."""


class SeriesFormat(TimedFormat):
    """What a file may leave open. A refusal says which of these it needs."""

    column: Label | None = None
    """The series to read: its name, a part of that, or its number."""
    timezone: Zone | None = None
    """Times that the file gives without a zone are in this one."""
    date_order: Literal["dmy", "mdy"] | None = None
    period_minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    """Periods that the file only numbers are this long."""
    unit: Label | None = None
    """The file's values are in this unit, in place of any that it names."""
