"""What a study of a paper finds."""

from collections.abc import Callable, Sequence
from typing import Literal

from pydantic import Field

from flexclear.core.model import Model
from flexclear.dashboard.blocks import Section

Origin = Literal["published", "worked_out", "other_program"]

FIGURE_COLUMNS = ("Figure", ">Reference", "From", ">Ours", ">Note")
_ORIGINS: dict[Origin, str] = {
    "published": "Published",
    "worked_out": "Worked out by us",
    "other_program": "Another program",
}


class Figure(Model):
    """What an engine gives, beside a reference."""

    name: str
    published: float
    """The reference. Somebody has published it only if `origin` says so."""
    ours: float
    note: str = ""
    """Why they differ."""
    origin: Origin = "published"
    source: str = ""
    """Where the reference is printed, what it was worked out from, or which program gave it."""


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

    @property
    def figure_cells(self) -> list[list[str]]:
        """A row of `FIGURE_COLUMNS` for each figure."""
        numbers = self.notes
        return [
            [
                figure.name,
                f"{figure.published:.7g}",
                ": ".join(filter(None, (_ORIGINS[figure.origin], figure.source))),
                f"{figure.ours:.7g}",
                str(numbers.get(figure.note, "")),
            ]
            for figure in self.figures
        ]
