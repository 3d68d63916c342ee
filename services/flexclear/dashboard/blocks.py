"""What a page is made of. All text in these is plain, and is escaped when it is rendered."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Tone = Literal["plain", "good", "busy", "bad"]


@dataclass(frozen=True)
class Link:
    text: str
    page: str


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Countdown:
    until: datetime


@dataclass(frozen=True)
class Meter:
    share: float
    text: str


@dataclass(frozen=True)
class Action:
    """An action is a button whose request the browser sends to the API."""

    text: str
    url: str
    method: str = "POST"
    question: str = ""
    """The visitor must confirm this first, if the action cannot be undone."""


@dataclass(frozen=True)
class Download:
    text: str
    url: str
    name: str


Cell = str | Link | Badge | Code | Countdown | Meter | Action | Download | None


@dataclass(frozen=True)
class Note:
    text: str
    tone: Tone = "plain"


@dataclass(frozen=True)
class Facts:
    cells: Mapping[str, Cell]
    """The cells are by label. A cell that is None is left out."""
    large: bool = False


@dataclass(frozen=True)
class Row:
    """A row shows buttons or links side by side."""

    cells: Sequence[Cell]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    """A column whose name starts with `>` is aligned to the right."""
    rows: Sequence[Sequence[Cell]]
    empty: str = ""
    """This text is shown in place of a table without rows."""


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Mapping[str, Any]
    """The figure holds plotly's `data` and `layout`."""
    wide: bool = False


@dataclass(frozen=True)
class Slides:
    """Slides show the charts of one period, with a slider for the period and a choice of views."""

    periods: Sequence[str]
    first: int
    """This period is shown at first, in the first view."""
    charts: Sequence[Chart]
    others: str | Mapping[str, Sequence[Sequence[Chart]]]
    """The other slides come from this URL, or are all given here by view and period."""
    views: Sequence[str] = ()


@dataclass(frozen=True)
class Field:
    name: str
    """In a JSON body, dots lead into objects, and an empty name is the body itself."""
    label: str
    kind: Literal["text", "number", "percent", "date", "time", "zone", "file", "json", "many"] = (
        "text"
    )
    value: str = ""
    choices: Mapping[str, str] | None = None
    """Each value that can be chosen has its label."""
    required: bool = True
    blank: str = ""
    """This labels making no choice. It keeps a required field from taking the first unasked."""
    hint: str = ""
    rare: bool = False
    """A rare field is folded away."""


@dataclass(frozen=True)
class Form:
    """A form goes to the API as JSON. If it has a file, that is the body and the rest the query."""

    button: str
    url: str
    fields: Sequence[Field]
    done: str = ""
    """This message is shown on success. It may name the answer's fields in braces."""
    then: str = ""
    """The browser then goes to this page, which may name the answer's fields too."""
    fixed: Mapping[str, object] = field(default_factory=dict)
    timezone: str = ""
    """The form's times are in this zone, or else in the browser's."""

    @classmethod
    def creating(cls, button: str, path: str, fields: Sequence[Field], **fixed: object) -> "Form":
        """Make a form that adds to the API's list at this path, and goes to the new item's page."""
        return cls(button, f"/v1{path}", fields, then=f"{path}/{{id}}", fixed=fixed)


Block = Note | Facts | Row | Table | Chart | Slides | Form


@dataclass(frozen=True)
class Section:
    """A page is updated section by section. A section's title is unique on its page."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False
