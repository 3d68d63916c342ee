"""What a study of a paper finds."""

from collections.abc import Callable, Sequence

from pydantic import Field

from flexclear.core.model import Model
from flexclear.dashboard.blocks import Section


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

    @property
    def cells(self) -> list[list[str | None]]:
        """The first column counts, and so has no decimals."""
        return [
            [
                own if own is None or isinstance(own, str) else f"{own:,.{2 * bool(at)}f}"
                for at, own in enumerate(row)
            ]
            for row in self.rows
        ]


class Report(Model):
    source: str
    stand_ins: str
    figures: list[Figure]
    findings: list[Finding]
    tables: list[Listing] = Field(default_factory=list)
    sections: Callable[[], Sequence[Section]] = Field(exclude=True)
    """The charts of a web page, which are only made if one is asked for."""

    @property
    def notes(self) -> dict[str, int]:
        """The figures' notes, numbered."""
        texts = dict.fromkeys(figure.note for figure in self.figures if figure.note)
        return {text: number for number, text in enumerate(texts, start=1)}
