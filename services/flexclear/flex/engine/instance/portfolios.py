"""What can be wrong with a case's portfolios, and with the rows of other tables that name them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeVar

from flexclear.contracts.flex.clearing import Direction, PortfolioMember
from flexclear.core.errors import Fault, quote
from flexclear.core.model import Model
from flexclear.core.tables import Table
from flexclear.core.time import Horizon

MAX_MEMBERS = 1_000_000
OPPOSITE: dict[Direction, Direction] = {"up": "down", "down": "up"}

RowT = TypeVar("RowT", bound=Model)


def member_faults(
    table: Table[PortfolioMember], horizon: Horizon, buses: Collection[int]
) -> Iterator[Fault]:
    if len(table.row_numbers) > MAX_MEMBERS:
        yield Fault(message=f"portfolios may have at most {MAX_MEMBERS:,} rows")
        return
    for row, member in zip(table.row_numbers, table.rows, strict=True):
        if member.bus not in buses:
            yield Fault(row=row, column="bus", message=f"the grid has no bus {member.bus}")
        if member.period and member.period > horizon.period_count:
            yield Fault(row=row, column="period", message=horizon.lacks(member.period))


class ListedPortfolios:
    """`members` is None if their table has faults of its own. No name is then held against it."""

    def __init__(self, members: Sequence[PortfolioMember] | None) -> None:
        self._is_known = members is not None
        self._directions: dict[str, set[Direction]] = defaultdict(set)
        self._first_bus: dict[str, int] = {}
        for member in sorted(members or (), key=lambda member: member.bus):
            ways = [member.direction] if member.direction else OPPOSITE
            self._directions[member.portfolio].update(ways)
            self._first_bus.setdefault(member.portfolio, member.bus)

    def faults(
        self, row: int, portfolio: str | None, bus: int | None, direction: Direction | None
    ) -> Iterator[Fault]:
        """Check where a row lies. It needs members that move in the `direction`, if it has one."""
        if portfolio is None and bus is None:
            yield Fault(row=row, column="bus", message="is needed, unless a portfolio is named")
        elif portfolio is not None and self._is_known:
            if portfolio not in self._first_bus:
                message = f"the case has no portfolio {quote(portfolio)}"
                yield Fault(row=row, column="portfolio", message=message)
            elif direction and direction not in self._directions[portfolio]:
                message = f"{quote(portfolio)} has no member for the direction {direction}"
                yield Fault(row=row, column="portfolio", message=message)

    def payback_faults(self, row: int, portfolio: str, direction: Direction) -> Iterator[Fault]:
        if self._directions.get(portfolio) == {direction}:
            message = (
                f"{quote(portfolio)} has no member for the direction {OPPOSITE[direction]}, in "
                "which the payback goes: add one, or leave the members' direction empty"
            )
            yield Fault(row=row, column="payback_factor", message=message)

    def bus_of(self, portfolio: str | None, bus: int | None) -> int:
        """Return a row's own bus, or else the lowest of its portfolio, which stands for all."""
        return self._first_bus.get(portfolio or "", 0) if bus is None else bus

    def with_bus(self, row: Any, model: type[RowT]) -> RowT:
        """Turn a row that may have left its bus empty into the model that has one."""
        if type(row) is model:
            return row
        cells = {name: getattr(row, name) for name in row.model_fields_set}
        return model.model_validate(cells | {"bus": self.bus_of(row.portfolio, row.bus)})
