"""What a user may have to say about a meter's export."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.model import Label
from flexclear.core.series.series_format import SeriesFormat


class MeterFormat(SeriesFormat):
    """What a meter file may leave open. A refusal says which of these it needs."""

    column: Label | None = None
    """The column or register to read, or several with ` + ` between them."""
    period_minutes: Annotated[int, Field(ge=1, le=60)] | None = None
    """Intervals are this long, where the file has too few rows to show it."""
    values: Literal["intervals", "counters"] | None = None
    """Each value is that of one interval, or the state of a running counter."""
    flow: Literal["import", "export"] | None = None
    """The values are taken from the grid or fed into it, where their title does not tell."""
