"""Storing orders in the exchange's format, for every market that takes them."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import ForeignKey, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.markets.bidding import Bids
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage.database import Base
from flexclear.core.errors import Fault
from flexclear.core.orderbook.links import BlockRow, block_rows, link_faults
from flexclear.core.orderbook.orders import Orders, PriceLimits, order_faults
from flexclear.core.tables import Table
from flexclear.core.time import Horizon

MAX_ORDERS, MAX_BLOCKS = 200_000, 500
"""Of one participant in one auction."""


class StoredOrder(Base):
    """A market adds the auction, as the first column of the key."""

    __abstract__ = True

    participant: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    side: Mapped[str]
    period: Mapped[int]
    quantity_mw: Mapped[float]
    price_per_mwh: Mapped[float]
    end_price_per_mwh: Mapped[float | None]
    block: Mapped[str | None]
    to_period: Mapped[int | None]
    parent: Mapped[str | None]
    exclusive_group: Mapped[str | None]


def table_faults(
    book: Bids[Any, Any], table: Table[Any], horizon: Horizon, limits: PriceLimits
) -> Iterator[Fault]:
    rows = table.row_numbers
    yield from table.faults
    yield from order_faults(table, horizon, limits)
    yield from book.id_faults(rows, table.columns["id"])
    yield from book.signature_faults(rows, "participant", table.columns["participant"])
    # A row that is left out may be another's parent.
    if not table.faults and (new := block_rows(table, book.bidder)):
        terms = book.select(*(getattr(book.table, name) for name in BlockRow._fields[1:]))
        stored = book.session.execute(terms.where(book.table.block.is_not(None)).distinct())
        yield from link_faults([*(BlockRow(None, *row) for row in stored), *new], MAX_BLOCKS)


def withdraw_order(book: Bids[Any, Any], order_id: str) -> None:
    """A block's row takes its whole block with it."""
    if (block := book.find(order_id).block) is None:
        book.delete(id=order_id)
    elif child := book.session.scalar(
        book.select(book.table.block).filter_by(parent=block).limit(1)
    ):
        raise ConflictError(f"the block {child!r} needs this one: withdraw that first")
    else:
        book.delete(block=block)


def sealed_rows(
    session: Session, table: type[StoredOrder], auction_id: str, form: type[Orders]
) -> list[tuple[Any, ...]]:
    """Participants choose their ids independently, and a case needs them unique."""
    columns = select(*(getattr(table, name) for name in form.model_fields))
    stored = session.execute(columns.filter_by(auction_id=auction_id))
    return [(f"{owner}/{name}", owner, *terms) for name, owner, *terms in stored]
