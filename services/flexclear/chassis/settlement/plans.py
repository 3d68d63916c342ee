"""The lines that are to move meters, as plain values that are quick to load by the thousand."""

import json
import sys
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, fields
from datetime import date, datetime, timedelta
from functools import cache, lru_cache

from sqlalchemy import ColumnElement, Text, cast, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.slots import Slot, slot_of
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.settlement import Product
from flexclear.core.settlement_terms import SettlementTerms

DELIVERED: tuple[Product, ...] = ("firm", "option", "real_time", "sale")
_TAKEN_AS_DONE, _RESPONSES = ("payback", "forwarded"), ("energy", "balancing")
MOVES_METERS = LineRow.product.in_((*DELIVERED, *_TAKEN_AS_DONE)) | (
    LineRow.is_named & LineRow.product.in_(_RESPONSES)
)
ZONE_MARGIN = timedelta(days=2)
"""A search by day looks this much further, for days in other time zones."""


@dataclass(slots=True, eq=False)
class PlannedMove:
    """This is what measuring needs to know of a line."""

    id: str
    payer_id: str
    subject_id: str
    bid: str
    product: str
    location: str
    is_named: bool
    direction: str
    ordered_mw: float
    status: str
    due_at: datetime | None
    revision: int
    baseline_mw: float | None
    has_gaps: bool
    slot: Slot
    meters: frozenset[str]
    pool: tuple[str, ...] | None
    terms_text: str
    """These are the terms as JSON, by which lines with equal terms are found."""

    @property
    def terms(self) -> SettlementTerms:
        return _terms_of(self.terms_text)

    @property
    def span(self) -> Span:
        return self.slot.span

    @property
    def places(self) -> Iterator[str]:
        """Yield the meters and locations through which the line is tied to others."""
        yield from self.meters
        if not self.is_named:
            yield from self.pool or (self.location,)

    def mw_during(self, span: Span) -> float:
        """Return the line's MW as their mean over a span."""
        return self.ordered_mw * self.span.overlap(span) / span.length


_PLAIN_FIELDS = [field.name for field in fields(PlannedMove)].index("slot")
"""The fields before the slot are a line's own columns."""


def is_delivered(line: LineRow | PlannedMove) -> bool:
    """Tell whether a line is paid as delivered. Others are paid as they were awarded."""
    return line.product in DELIVERED or (_is_named_response(line) and line.direction == "up")


def moves_meters(line: LineRow) -> bool:
    return line.product in (*DELIVERED, *_TAKEN_AS_DONE) or _is_named_response(line)


def _is_named_response(line: LineRow | PlannedMove) -> bool:
    return bool(line.is_named) and line.product in _RESPONSES


def planned(payee_id: str, first_day: date, last_day: date) -> ColumnElement[bool]:
    """Select a payee's lines that move meters on these days."""
    is_own = (LineRow.payee_id == payee_id) & LineRow.day.between(first_day, last_day)
    return is_own & MOVES_METERS & (LineRow.status != "cancelled")


def load_moves(
    session: Session, payee_id: str, locations: Collection[str], first_day: date, last_day: date
) -> list[PlannedMove]:
    plain = [getattr(LineRow, field.name) for field in fields(PlannedMove)[:_PLAIN_FIELDS]]
    times = LineRow.day, LineRow.timezone, LineRow.period_minutes, LineRow.period
    # Many lines have the same JSON, which is parsed only once if it is read as text.
    texts = (cast(column, Text) for column in (LineRow.meters, LineRow.pool, LineRow.terms))
    query = select(*plain, *times, *texts).where(planned(payee_id, first_day, last_day))
    meters_of, moves = cache(lambda text: frozenset(json.loads(text))), []
    for batch in in_batches(locations):
        for *values, meters, pool, terms in session.execute(
            query.where(LineRow.location.in_(batch))
        ):
            values[_PLAIN_FIELDS:] = [slot_of(*values[_PLAIN_FIELDS:]), meters_of(meters)]
            values += [tuple(json.loads(pool)) if pool else None, sys.intern(terms)]
            moves.append(PlannedMove(*values))
    return moves


def meters_of_all(moves: Iterable[PlannedMove]) -> frozenset[str]:
    return frozenset().union(*{move.meters for move in moves})


def terms_of(line: LineRow) -> SettlementTerms:
    return _terms_of(json.dumps(line.terms))


@lru_cache(maxsize=1000)
def _terms_of(text: str) -> SettlementTerms:
    return SettlementTerms.model_validate_json(text)
