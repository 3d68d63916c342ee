"""The values of a posted table or file, each with the resource that they are for."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.chassis.resources.lookup import by_text, narrowed
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import Channel, Resource
from flexclear.chassis.settlement.spans import Span
from flexclear.core.arrays import Flags, Integers
from flexclear.core.errors import MAX_FAULTS, Fault, quote


@dataclass(frozen=True)
class Posting:
    resource: Resource
    curve: Curve
    rows: Integers | None = None
    """In a table of periods, each quarter-hour has its value from this row."""
    first_row: int | None = None
    """In a meter's own file, the meter's values begin in this row."""
    step: int = 1
    """A value lasts so many quarter-hours."""

    @property
    def is_given(self) -> Flags:
        return ~np.isnan(self.curve.mw)

    def channel_of(self, sender: str) -> Channel:
        if sender == self.resource.operator_id:
            return "operator"
        return "owner" if sender == self.resource.aggregator_id else "buyer"

    def means(self, curve: Curve) -> Curve:
        """Return another curve of the same span, with its mean over each of the posted periods."""
        return curve._replace(mw=curve.mw.reshape(-1, self.step).mean(axis=1).repeat(self.step))

    def differs_from(self, stored: Curve) -> Flags:
        """Mark the posted values that are not the mean of what is stored for their periods."""
        means = self.means(stored).mw
        is_same = np.isclose(means, self.curve.mw, rtol=1e-9, atol=1e-12)
        return self.is_given & ~np.isnan(means) & ~is_same


@dataclass
class Posted:
    """This is a whole table or file, with the faults that were found in reading it."""

    postings: list[Posting]
    timezone: str
    count: int
    """It has so many values."""
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    as_written: Callable[[Iterable[Fault]], list[Fault]] = list

    def faults_at(self, posting: Posting, where: Flags, column: str, message: str) -> list[Fault]:
        """Make a fault for each of a table's rows, or one for all of a meter's values."""
        if not where.any():
            return []
        if posting.rows is None:
            return [
                Fault(row=posting.first_row, message=f"{self.named(posting, where)}: {message}")
            ]
        rows = islice(np.unique(posting.rows[where]).tolist(), MAX_FAULTS)
        return self.as_written(Fault(row=row, column=column, message=message) for row in rows)

    def named(self, posting: Posting, where: Flags) -> str:
        """Name the resource and the time of the first of these values, and count the others."""
        start = Span(posting.curve.first + int(where.argmax()), 1).start
        clock = f"{start.astimezone(ZoneInfo(self.timezone)):%Y-%m-%d %H:%M %Z}"
        others = int(where.sum()) // posting.step - 1
        unit = "periods" if posting.rows is not None else "quarter-hours"
        more = f" and in {others:,} more {unit}" if others else ""
        return f"{quote(posting.resource.name)} at {clock}{more}"


def span_of(postings: Sequence[Posting]) -> Span:
    first = min(posting.curve.first for posting in postings)
    return Span(
        first, max(posting.curve.first + len(posting.curve.mw) for posting in postings) - first
    )


class Directory:
    """This tells which of a sender's resources a text means on a day."""

    def __init__(self, sender: str, known: Sequence[Resource]) -> None:
        self._sender = sender
        self._named = by_text(known, lambda resource: resource.aggregator_id == sender)

    def candidates(self, text: str) -> list[Resource]:
        """A spreadsheet may have put no-break spaces into a name."""
        return self._named.get(text) or self._named.get(" ".join(text.split()), [])

    def knows(self, text: str) -> bool:
        return bool(self.candidates(text))

    def find(self, text: str, day: date) -> Resource:
        """Raise a `LookupError` if the sender has no such meter then, or else a `ValueError`."""
        preferences: list[Callable[[Resource], bool]] = [
            lambda resource: resource.valid_from <= day < resource.valid_until,
            lambda resource: resource.was_approved,
            lambda resource: not resource.is_rejected,
            lambda resource: resource.submeter is None,
        ]
        if not (found := narrowed(self.candidates(text), preferences)):
            raise LookupError(f"you have no resource {quote(text)}; give its id")
        if len(found) > 1:
            raise ValueError(f"several resources are named {quote(text)}; give its id")
        for problem in self._outside_its_days(found[0], day):
            raise LookupError(f"{quote(text)} {problem}")
        return found[0]

    def _outside_its_days(self, resource: Resource, day: date) -> Iterator[str]:
        """Only a DSO or an operator can vouch for the days of an earlier aggregator."""
        if day >= resource.valid_until:
            yield f"is retired, or has gone to another aggregator, from {resource.valid_until} on"
        if day < resource.valid_from and resource.aggregator_id == self._sender:
            yield f"is yours only from {resource.valid_from} on"
