"""What can be wrong between the rows of a block, and between blocks."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from flexclear.core.errors import Fault, quote
from flexclear.core.orderbook.orders import MAX_BLOCKS, PriceLimits, order_faults
from flexclear.core.tables import Table
from flexclear.core.time import Horizon


class BlockRow(NamedTuple):
    row: int | None
    """The number is None for a row that is stored already."""
    participant: str
    block: str
    side: str
    parent: str | None
    exclusive_group: str | None


def book_faults(table: Table[Any], horizon: Horizon, limits: PriceLimits) -> Iterator[Fault]:
    """Yield what is wrong with a table that holds all orders of a case."""
    yield from order_faults(table, horizon, limits)
    if not table.faults:  # a row that is left out may be another's parent
        yield from link_faults(block_rows(table))


def block_rows(table: Table[Any], participant: str | None = None) -> list[BlockRow]:
    cells = zip(
        table.row_numbers, *(table.columns[name] for name in BlockRow._fields[1:]), strict=True
    )
    return [BlockRow(row, participant or owner, *rest) for row, owner, *rest in cells if rest[0]]


def link_faults(rows: Iterable[BlockRow], most_blocks: int = MAX_BLOCKS) -> Iterator[Fault]:
    firsts: dict[tuple[str, str | None], BlockRow] = {}
    for row in rows:
        first = firsts.setdefault((row.participant, row.block), row)
        for column in ("side", "parent", "exclusive_group"):
            if getattr(row, column) != getattr(first, column):
                where = f"row {first.row}" if first.row else "a stored row"
                message = f"differs from {where} of the block {quote(row.block)}"
                yield Fault(row=row.row, column=column, message=message)
    if len(firsts) > most_blocks:
        yield Fault(message=f"there may be at most {most_blocks:,} blocks")
        return
    for row in firsts.values():
        if row.parent and (row.participant, row.parent) not in firsts:
            message = (
                f"{quote(row.block)} needs a block {quote(row.parent)} of the same participant"
            )
            yield Fault(row=row.row, column="parent", message=message)
        elif problem := _ancestry_problem(row, firsts):
            yield Fault(row=row.row, column="parent", message=f"{quote(row.block)} {problem}")


def _ancestry_problem(row: BlockRow, blocks: dict[tuple[str, str | None], BlockRow]) -> str | None:
    seen, above = {row.block}, row
    while parent := blocks.get((row.participant, above.parent)):
        if parent.block in seen:
            return "is its own ancestor" if parent is row else None
        if row.exclusive_group and parent.exclusive_group == row.exclusive_group:
            return f"both needs and excludes {quote(parent.block)}"
        seen.add(parent.block)
        above = parent
    return None
