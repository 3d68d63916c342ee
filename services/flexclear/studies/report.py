"""What a study of a paper finds."""

from pydantic import Field

from flexclear.core.model import Model


class Figure(Model):
    name: str
    published: float
    ours: float
    note: str = ""
    """Why they differ."""


class Finding(Model):
    """A value that the paper does not print."""

    name: str
    ours: float


class Listing(Model):
    """A table for a person, such as a day's hours."""

    title: str
    columns: list[str]
    rows: list[list[float | str | None]]


class Report(Model):
    source: str
    stand_ins: str
    figures: list[Figure]
    findings: list[Finding]
    tables: list[Listing] = Field(default_factory=list)
