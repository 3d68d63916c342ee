"""Settlement lines as their parties see them."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.settlement import SettlementLine


def line_views(session: Session, rows: Sequence[LineRow]) -> list[SettlementLine]:
    return [SettlementLine.model_validate(row, from_attributes=True) for row in rows]
