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
    """A request that the browser sends to the API."""

    text: str
    url: str
    method: str = "POST"
    question: str = ""
    """To be answered first, for what cannot be undone."""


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
    """Those that are None are left out."""
    large: bool = False


@dataclass(frozen=True)
class Row:
    """Buttons or links, side by side."""

    cells: Sequence[Cell]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    """One whose name starts with `>` is aligned to the right."""
    rows: Sequence[Sequence[Cell]]
    empty: str = ""
    """What is said in place of a table without rows."""


@dataclass(frozen=True)
class Chart:
    title: str
    figure: Mapping[str, Any]
    """Plotly's `data` and `layout`."""
    wide: bool = False


@dataclass(frozen=True)
class Slides:
    """Charts of one period, with a slider for the period and a choice of views."""

    periods: Sequence[str]
    first: int
    """The period that is shown at first, in the first view."""
    charts: Sequence[Chart]
    others: str | Mapping[str, Sequence[Sequence[Chart]]]
    """Where to ask for them with `period` and `view`, or all of them by view and period."""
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
    """Their labels, by value."""
    required: bool = True
    blank: str = "None"
    """The label for making no choice."""
    hint: str = ""
    rare: bool = False
    """Whether it is folded away."""
    prompt: str = ""
    """Shown until a required choice is made, where the first one must not be taken unasked."""


@dataclass(frozen=True)
class Form:
    """Sent to the API. A file is the body and the rest the query; without one, all is JSON."""

    button: str
    url: str
    fields: Sequence[Field]
    done: str = ""
    """A message. Like the next, it may name the answer's fields in braces."""
    then: str = ""
    """The page to go to."""
    method: str = "POST"
    fixed: Mapping[str, object] = field(default_factory=dict)
    timezone: str = ""
    """Of its times. By default, the browser's."""


Block = Note | Facts | Row | Table | Chart | Slides | Form


@dataclass(frozen=True)
class Section:
    """The unit in which a page is updated. Its title is unique on the page."""

    title: str
    blocks: Sequence[Block]
    folded: bool = False
