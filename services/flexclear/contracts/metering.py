"""Meter files, the jobs that take large ones, and how good baselines are."""

from datetime import date, datetime
from typing import Annotated

from pydantic import Field

from flexclear.contracts.registry import JobStatus
from flexclear.contracts.settlement import MeterReceipt, UsedMethod
from flexclear.core.errors import Fault
from flexclear.core.model import Label, Model
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.time import Day

LONGEST_WAIT_SECONDS = 100


class MeterQuery(MeterFormat):
    """The query parameters that go with a file of readings or baselines."""

    day: Day | None = None
    """A table that numbers its periods is for this day, unless it has a column `day`."""
    resource: Label | None = None
    """The file is of this resource's meter: its id, its name or its connection."""
    skip_unknown: bool = False
    """Meters in an export that are none of the sender's resources are left out, with a note."""
    confirm: bool = False
    """Values far beyond a resource's power are meant as they stand."""


class ReadingsQuery(MeterQuery):
    wait: Annotated[float, Field(ge=0, le=LONGEST_WAIT_SECONDS)] = LONGEST_WAIT_SECONDS
    """If a job takes the file, the answer waits so many seconds for it, and is 202 after that."""


class Upload(Model):
    """A file of readings that a job reads, stores and settles."""

    id: str
    status: JobStatus
    job_id: str
    size: int
    """The file has so many bytes."""
    is_stored: bool
    """All its readings count. Until then, none does."""
    receipt: MeterReceipt
    error: str | None
    errors: list[Fault]
    """The file was refused for these faults."""
    created_at: datetime


class BaselineAccuracy(Model):
    """How well one method would have predicted a resource's readings on days without an order."""

    method: UsedMethod
    is_in_force: bool
    """The terms choose this method for the resource."""
    days: int
    hours: int
    """The method gave a baseline for so many hours that have a reading."""
    mean_error_mw: float | None
    """This is the mean distance between baseline and reading, whichever is higher."""
    bias_mw: float | None
    """On average, the baseline is higher than the reading by so much."""
    error_share: float | None
    """This is the mean error as a share of the resource's power."""


class BaselinesDue(Model):
    """These resources may be ordered in periods for which they have no nominated baseline."""

    market: str
    day: date
    locks_at: datetime
    count: int
    resources: list[str]
    """These are the names of the first hundred."""
    without_fallback: int
    """So many of them would count as delivering nothing. The others have their history."""
