"""How much of a contract's hours and runs has been ordered."""

from collections import defaultdict
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.plans import DELIVERED
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.core.time import Horizon
from flexclear.flex.contracts.tables import ContractRow


class Usage(NamedTuple):
    mwh: float
    quarters: dict[date, set[int]]
    """The contract has been ordered in these quarter-hours, by day."""

    def runs(self, without: date | None = None) -> int:
        """Count the runs, without those that lie on one day."""
        ordered = set[int]().union(*(own for day, own in self.quarters.items() if day != without))
        return sum(quarter - 1 not in ordered for quarter in ordered)

    def reaches(self, horizon: Horizon) -> bool:
        """Tell whether a run is ordered up to the start of a day, and so could go on into it."""
        return any(Span.of(horizon, 1).first - 1 in ordered for ordered in self.quarters.values())


def promises_of(contract: ContractRow) -> set[str]:
    days = range((contract.last_held_day - contract.first_day).days + 1)
    return {contract.promise_on(contract.first_day + timedelta(days=day)) for day in days}


def usage_of(session: Session, contract: ContractRow) -> Usage:
    orders = select(LineRow).where(
        LineRow.promise.in_(promises_of(contract)),
        LineRow.product.in_(DELIVERED),
        LineRow.status != "cancelled",
    )
    mwh, quarters = 0.0, defaultdict[date, set[int]](set)
    for line in session.scalars(orders):
        span = Span.of(line.horizon, line.period)
        mwh += line.ordered_mw * span.hours
        quarters[line.day].update(span.quarters)
    return Usage(mwh, dict(quarters))
