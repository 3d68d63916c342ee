"""Lines as the API shows them: as billed in a closed month, and as agreed after a dispute."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from sqlalchemy import exists, extract, select
from sqlalchemy.orm import Session

from flexclear.chassis.billing.months import BUYER
from flexclear.chassis.billing.tables import FINAL, BilledLineRow, DisputeRow, PeriodRow
from flexclear.chassis.settlement.line_views import line_views
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.settlement import SettlementLine

IS_IN_CLOSED_MONTH = exists().where(
    PeriodRow.buyer_id == BUYER,
    PeriodRow.is_frozen,
    extract("year", PeriodRow.month) == extract("year", LineRow.day),
    extract("month", PeriodRow.month) == extract("month", LineRow.day),
)
IS_LISTED = exists().where(BilledLineRow.line_id == LineRow.id) | ~IS_IN_CLOSED_MONTH
"""A line that is awarded after its month has closed is not part of that month."""


def shown_lines(session: Session, rows: Sequence[LineRow]) -> list[SettlementLine]:
    billed = billed_lines(session, [row.id for row in rows])
    latest = iter(latest_lines(session, [row for row in rows if row.id not in billed]))
    return [billed.get(row.id) or next(latest) for row in rows]


def latest_lines(session: Session, rows: Sequence[LineRow]) -> list[SettlementLine]:
    """Return lines by their latest readings, unless a dispute has fixed their amount."""
    views = []
    final = select(DisputeRow.line_id, DisputeRow.line).where(DisputeRow.status.in_(FINAL))
    for batch in in_batches(rows):
        found = session.execute(final.where(DisputeRow.line_id.in_([row.id for row in batch])))
        agreed = {line_id: SettlementLine.model_validate(line) for line_id, line in found}
        views += [agreed.get(view.id, view) for view in line_views(session, batch)]
    return views


def billed_lines(session: Session, line_ids: Iterable[str]) -> dict[str, SettlementLine]:
    """Return those of these lines that a closed month has a copy of, by id."""
    places = select(BilledLineRow.document, BilledLineRow.row).join(PeriodRow)
    wanted = defaultdict(list)
    for batch in in_batches(line_ids):
        query = places.where(PeriodRow.is_frozen, BilledLineRow.line_id.in_(batch))
        for document, row in session.execute(query):
            wanted[document].append(row)
    lines = (line for place in wanted.items() for line in copies_in(session, *place))
    return {line.id: line for line in lines}


def copies_in(session: Session, document: str, rows: Iterable[int]) -> list[SettlementLine]:
    texts = documents.load_bytes(session, document).split(b"\n")
    return [SettlementLine.model_validate_json(texts[row]) for row in rows]


def document_of(lines: Sequence[SettlementLine]) -> bytes:
    return b"\n".join(map(documents.content_of, lines))
