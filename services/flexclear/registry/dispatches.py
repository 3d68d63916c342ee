"""Use cases: the one list of what each aggregator must deliver, and acknowledging its entries."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, timedelta

from sqlalchemy import ColumnElement, Select, and_, false, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import existing
from flexclear.chassis.resources.pools import load_resources
from flexclear.chassis.resources.register import check_size
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.plans import DELIVERED
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import in_batches, view_with
from flexclear.contracts.common import Id, Page
from flexclear.contracts.dispatches import Acknowledgement, AcknowledgementReceipt, Dispatch
from flexclear.contracts.events import LinesChanged
from flexclear.contracts.registry import Role
from flexclear.core.backing import SEPARATOR
from flexclear.core.errors import Fault, quote, refuse
from flexclear.core.tables import Table

_KW_PER_MW = 1000
_RESPONSE = ("energy", "balancing")
"""A coupling or an ISO pays for demand response under these names, and also for generation."""


def list_dispatches(
    session: Session,
    caller: Caller,
    window: Window,
    first_day: date | None = None,
    last_day: date | None = None,
    subject_id: Id | None = None,
    unacknowledged: bool = False,
) -> Page[Dispatch]:
    """An aggregator's own, or those that a DSO or an operator has ordered, as they came."""
    query = _visible(caller).where(LineRow.day.between(first_day or date.min, last_day or date.max))
    query = query.filter_by(subject_id=subject_id) if subject_id else query
    query = query.filter_by(acknowledged_at=None) if unacknowledged else query
    page = window.of_query(session, query, LineRow.id, lambda line: line)
    return Page(items=_views(session, page.items), next=page.next)


def acknowledge_dispatch(session: Session, aggregator: Caller, dispatch_id: str) -> Dispatch:
    """Its buyer is told. Acknowledging it again changes nothing."""
    lines = _own_lines(session, aggregator, [dispatch_id])
    _acknowledge(session, [existing(lines.get(dispatch_id), "dispatch", dispatch_id)])
    return _views(session, [lines[dispatch_id]])[0]


def acknowledge_dispatches(
    session: Session, aggregator: Caller, table: Table[Acknowledgement]
) -> AcknowledgementReceipt:
    """Acknowledges all entries of a table of ids, or none. An empty table changes nothing."""
    if table.row_numbers:
        check_size(table)
    lines = _own_lines(session, aggregator, table.columns["id"])
    unknown = (
        Fault(row=row, column="id", message=f"you have no dispatch {quote(line_id)}")
        for row, line_id in zip(table.row_numbers, table.columns["id"], strict=True)
        if line_id not in lines
    )
    refuse([*table.faults, *unknown])
    _acknowledge(session, list(lines.values()))
    return AcknowledgementReceipt(accepted=len(lines))


def _visible(caller: Caller) -> Select[LineRow]:
    is_metered = LineRow.product.in_((*DELIVERED, "payback")) | LineRow.is_named
    as_seller = and_(
        LineRow.payee_id == caller.participant_id, is_metered | LineRow.product.in_(_RESPONSE)
    )
    as_buyer = and_(LineRow.payer_id == caller.participant_id, is_metered)
    parties: list[ColumnElement[bool]] = [as_seller] if Role.AGGREGATOR in caller.roles else []
    parties += [as_buyer] if caller.roles & {Role.DSO, Role.OPERATOR} else []
    moves = LineRow.product.in_((*DELIVERED, "payback", *_RESPONSE)), LineRow.ordered_mw > 0
    return select(LineRow).where(or_(false(), *parties), *moves)


def _own_lines(session: Session, aggregator: Caller, ids: Sequence[str]) -> dict[str, LineRow]:
    lock_payees(session, [aggregator.participant_id])
    own = _visible(aggregator).filter_by(payee_id=aggregator.participant_id)
    batches = (own.where(LineRow.id.in_(batch)) for batch in in_batches(ids))
    return {line.id: line for batch in batches for line in session.scalars(batch)}


def _acknowledge(session: Session, lines: Sequence[LineRow]) -> None:
    new = [line for line in lines if line.acknowledged_at is None]
    for line in new:
        line.acknowledged_at = now()
    counts = Counter((line.payer_id, line.subject_id) for line in new)
    for (buyer_id, subject_id), count in sorted(counts.items()):
        announce(
            session, buyer_id, "dispatches.acknowledged", subject_id, LinesChanged(lines=count)
        )


def _is_payback(line: LineRow) -> bool:
    """The load that an ISO has shifted comes back as a purchase of energy."""
    return line.product == "payback" or (line.product in _RESPONSE and line.direction == "down")


def _views(session: Session, lines: Sequence[LineRow]) -> list[Dispatch]:
    if not lines:
        return []
    resources = load_resources(session, {meter for line in lines for meter in line.meters})
    subjects, payees = {line.subject_id for line in lines}, {line.payee_id for line in lines}
    day = timedelta(days=1)
    around = LineRow.day.between(
        min(line.day for line in lines) - day, max(line.day for line in lines) + day
    )
    missing_mw, paybacks = dict[str | None, float](), defaultdict(list)
    for batch in in_batches(subjects):
        short = select(HoldRow.line_id, HoldRow.missing_mw).where(
            HoldRow.subject_id.in_(batch), HoldRow.revision > 0
        )
        missing_mw.update(session.execute(short).all())
        near = select(LineRow).where(
            LineRow.payee_id.in_(payees), LineRow.subject_id.in_(batch), around
        )
        may_be_payback = LineRow.product.in_(("payback", *_RESPONSE))
        for line in filter(_is_payback, session.scalars(near.where(may_be_payback))):
            paybacks[line.payee_id, line.subject_id, line.bid].append(
                Span.of(line.horizon, line.period)
            )

    def view(line: LineRow) -> Dispatch:
        span, is_payback = Span.of(line.horizon, line.period), _is_payback(line)
        back = [] if is_payback else paybacks[line.payee_id, line.subject_id, line.bid]
        return view_with(
            Dispatch,
            line,
            kind="payback" if is_payback else "order",
            status="cancelled" if line.status == "cancelled" else "ordered",
            aggregator_id=line.payee_id,
            buyer_id=line.payer_id,
            resources=SEPARATOR.join(sorted(resources[meter].name for meter in line.meters)),
            start=span.start,
            end=span.end,
            kw=round(_KW_PER_MW * line.ordered_mw, 6),
            missing_kw=round(_KW_PER_MW * missing_mw.get(line.id, 0.0), 6),
            amount=line.awarded,
            payback_start=min(back).start if back else None,
            payback_end=max(back).end if back else None,
        )

    return [view(line) for line in lines]
