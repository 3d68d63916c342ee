"""A contract's holds on one day: what it has left, and handing a part of that to an award."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.holds import during
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.spans import Span
from flexclear.flex.contracts.tables import ContractRow

_DECIMALS = 9


def holds_during(session: Session, contract: ContractRow, span: Span) -> Sequence[HoldRow]:
    own = HoldRow.aggregator_id == contract.aggregator, HoldRow.subject_id == contract.id
    fresh = select(HoldRow).where(*own, during(span)).execution_options(populate_existing=True)
    return session.scalars(fresh).all()


def free_mw(held: Sequence[HoldRow], bidding: Sequence[HoldRow]) -> dict[int, float]:
    """Return by quarter-hour what is available, and is not bid in a call that has no result yet."""
    free: dict[int, float] = defaultdict(float)
    for sign, holds in ((1, held), (-1, bidding)):
        for hold in holds:
            for quarter in hold.span.quarters:
                free[quarter] += sign * max(hold.mw - hold.missing_mw, 0.0)
    return free


def hand_over(session: Session, contract: ContractRow, span: Span, mw: float) -> None:
    """Give up MW that an order or an option holds from now on. The payee must be locked."""
    for hold in holds_during(session, contract, span):
        parts = [hold] if hold.span.overlap(span) == hold.quarters else _quartered(session, hold)
        for part in (part for part in parts if part.span.overlap(span)):
            left_mw = max(round(part.mw - mw, _DECIMALS), 0.0)
            part.mw, part.mwh = left_mw, part.mwh * left_mw / part.mw if left_mw else 0.0
    session.flush()


def _quartered(session: Session, hold: HoldRow) -> list[HoldRow]:
    """Replace a hold by one for each of its quarter-hours, since a call's periods are shorter."""
    columns = {column.name: getattr(hold, column.name) for column in HoldRow.__table__.columns}
    columns["mwh"] = hold.mwh / hold.quarters
    parts = [
        HoldRow(**columns | {"number": None, "first_quarter": quarter, "quarters": 1})
        for quarter in hold.span.quarters
    ]
    session.delete(hold)
    session.add_all(parts)
    return parts
