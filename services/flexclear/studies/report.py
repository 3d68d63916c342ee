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
    """A figure sets what an engine gives beside a reference."""

    name: str
    published: float
    """This is the reference. Somebody has published it only if `origin` says so."""
    ours: float
    note: str = ""
    """The note says why the two differ."""
    origin: Origin = "published"
    source: str = ""
    """The source is where the reference is printed, how it was worked out, or which program."""


class Finding(Model):
    """A finding is a value that the paper does not print."""

    name: str
    ours: float


class Listing(Model):
    """A listing is a table for a person, such as a day's hours."""

    title: str
    columns: list[str]
    rows: list[list[float | str | None]]

    @property
    def cells(self) -> list[list[str | None]]:
        """Format the rows. The first column counts them, and so has no decimals."""
        return [
            [
                cell if cell is None or isinstance(cell, str) else f"{cell:,.{2 * bool(at)}f}"
                for at, cell in enumerate(row)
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
    """This makes the charts of a web page, if one is asked for."""

    @property
    def notes(self) -> dict[str, int]:
        """Number the figures' notes."""
        texts = dict.fromkeys(figure.note for figure in self.figures if figure.note)
        return {text: number for number, text in enumerate(texts, start=1)}

    @property
    def figure_cells(self) -> list[list[str]]:
        """Return a row of `FIGURE_COLUMNS` for each figure."""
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
