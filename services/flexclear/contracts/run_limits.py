"""What a real asset can bear in a day. The register and the flex engine state it alike."""

from typing import Annotated

from pydantic import Field

from flexclear.core.model import NUMERIC, Model

Minutes = Annotated[int, Field(ge=0, le=1500), NUMERIC]
"""A duration within one day, the longest of which has 25 hours."""
MOST_ENERGY_MWH = 1e7
Energy = Annotated[float, Field(ge=0, le=MOST_ENERGY_MWH), NUMERIC]

USUAL_REST_MINUTES = 60
"""An asset that states no rest is not switched off, on and off again within this time."""


class RunLimits(Model):
    """A run is an unbroken row of periods in which a resource is ordered to move."""

    daily_energy_mwh: Energy | None = None
    """The resource moves at most so much energy in a day, in each direction."""
    min_run_minutes: Minutes = 0
    max_run_minutes: Annotated[int, Field(ge=1, le=1500), NUMERIC] | None = None
    rest_minutes: Minutes = USUAL_REST_MINUTES
    """So long lies between the end of a run and the start of the next. 0 allows any switching."""
    max_runs: Annotated[int, Field(ge=1, le=100), NUMERIC] | None = None
    """A day has at most so many runs."""
