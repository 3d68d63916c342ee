"""Shapes that every service shares."""

import operator
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field

from flexclear.core.errors import Fault
from flexclear.core.model import NUMERIC, Model

ItemT = TypeVar("ItemT")

Id = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_.-]*$", max_length=64)]
"""An id names a participant, by an admin's choice, or anything that the platform stores."""

LONGEST_BID_ID = 100  # a case puts the bidder's name before it

GateStatus = Literal["open", "clearing", "published", "failed", "cancelled"]
Gap = Annotated[float, Field(ge=0, lt=1), NUMERIC]
TimeLimit = Annotated[float, Field(gt=0, le=3000), NUMERIC]
"""A time limit is in seconds, and below a worker's own limits."""


def _in_utc(instant: datetime) -> datetime:
    if not 1980 <= instant.year <= 2200:
        raise ValueError("should be in the years 1980 to 2200")
    return instant.astimezone(UTC)


def example_id(kind: str) -> Any:
    """Make a field whose example is the id of a thing of this kind."""
    return Field(examples=[f"{kind}_0663f1c2a4b5d6e7f8091a2b"])


Instant = Annotated[AwareDatetime, AfterValidator(_in_utc)]


class Page(Model, Generic[ItemT]):
    # For each kind of item, pydantic would search all loaded modules for this class's source.
    model_config = ConfigDict(use_attribute_docstrings=False)

    items: list[ItemT]
    next: str | None = Field(
        description="Pass this as `after` for the following page. Null on the last one."
    )


class Problem(Model):
    """An error, in the form of RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault] = Field(default_factory=list)


class Pending(Model):
    """The answer, with status 202, while a result is not there yet."""

    status: str


class Health(Model):
    status: str


CheckKind = Literal["feasibility", "optimality"]


class Check(Model):
    name: str
    passed: bool
    detail: str
    kind: CheckKind = "feasibility"
    """Feasibility: the result keeps to the bids, the grid and its own figures. Optimality: it is
    also a good choice, by today's rules, and gives true prices and reasons for that choice."""


class Verification(Model):
    """The report of code that shares nothing with the optimiser."""

    passed: bool
    checker: str
    checks: list[Check]
    proven: list[str] = Field(default_factory=list)
    """What the checks establish, in sentences. It is empty unless they all passed."""
    not_proven: list[str] = Field(default_factory=list)
    """These sentences say what the checks leave open."""


FLEXCLEAR_VERSION = version("flexclear")


class SolverReport(Model):
    name: str
    options: dict[str, float]
    gap: float
    """How much better the best answer may be, as a share of this one's total. 1 is unknown."""
    rounds: int
    converged: bool
    """False if the time or round limit came first, and this is the best answer until then."""
    flexclear_version: str | None = None
    """The version that cleared. Results of 0.1.0 have none."""


class Proof(Model):
    """A proof names what a result rests on: its input, its solver and its verification."""

    input_hash: str
    solver: SolverReport
    verification: Verification


class SearchOptions(Model):
    """These solver settings limit the search for the blocks to accept."""

    gap: Gap = 1e-4
    time_limit_seconds: TimeLimit = 600.0


class Receipt(Model):
    """These bids are on disk, and will be in the sealed input unless they are changed."""

    subject_id: str
    """This is the id of the call or auction."""
    accepted: int
    total: int
    """The participant now has so many bids of this kind there."""
    warnings: list[str] = Field(default_factory=list, exclude_if=operator.not_)
    """These say what a strict auction would have refused. An empty list is left out."""
