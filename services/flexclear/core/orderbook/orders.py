"""Orders as their owners write them, and what can be wrong with them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from flexclear.core.backing import Backing
from flexclear.core.errors import Fault, repeated_ids
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.tables import Table, to_csv
from flexclear.core.time import Horizon, Period

MAX_PRICE = 1e6
MAX_BLOCKS = 20_000

Side = Literal["buy", "sell"]
Price = Annotated[float, Field(ge=-MAX_PRICE, le=MAX_PRICE), NUMERIC]
Quantity = Annotated[float, Field(ge=1e-6, le=1e6), NUMERIC]


class PriceLimits(Model):
    price_floor_per_mwh: Price = -MAX_PRICE
    price_cap_per_mwh: Price = MAX_PRICE

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_floor_per_mwh >= self.price_cap_per_mwh:
            raise ValueError("price_floor_per_mwh should be below price_cap_per_mwh")
        return self


class OrderTerms(Model):
    """One segment of a curve, or one row of a block."""

    id: Label
    participant: Label | None = None
    side: Side
    period: Period
    quantity_mw: Quantity
    price_per_mwh: Price | None = None
    """Of the first MW. Needed unless `a` and `b` are given."""
    end_price_per_mwh: Price | None = None
    """At the full quantity, which makes it a slope."""
    a: Annotated[float, Field(ge=0, le=MAX_PRICE), NUMERIC] | None = None
    """The paper's form of an offer: `a` times the MW, plus `b` times (1 - `theta`)."""
    b: Price | None = None
    theta: Annotated[float, Field(ge=0, le=1), NUMERIC] | None = None
    block: Label | None = None
    """A participant's rows of one name are accepted in full, or not at all."""
    to_period: Period | None = None
    """A block's row holds until then."""
    parent: Label | None = None
    """A block that must be accepted for this one to be."""
    exclusive_group: Label | None = None
    """At most one of a participant's blocks with this name is accepted."""


class Order(Backing, OrderTerms):
    """One segment of a curve, or one row of a block. A seller may name its resources."""


class Orders(Model):
    """Columns, since a book may have a million rows. The paper's form has become prices."""

    id: list[str]
    participant: list[str]
    side: list[Side]
    period: list[int]
    quantity_mw: list[float]
    price_per_mwh: list[float]
    end_price_per_mwh: list[float | None]
    block: list[str | None]
    to_period: list[int | None]
    parent: list[str | None]
    exclusive_group: list[str | None]

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """Sort the rows by id into columns, so that the order of arrival leaves no trace."""
        columns = list(zip(*sorted(rows, key=lambda row: row[0]), strict=True))
        columns = columns or [()] * len(cls.model_fields)
        return cls(**dict(zip(cls.model_fields, columns, strict=True)))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*dict(self).values(), strict=True)

    def to_csv(self) -> bytes:
        return to_csv(list(dict(self)), self.rows())


def plain_rows(table: Table[Any]) -> list[tuple[Any, ...]]:
    """Return the rows of a table that has no faults, with the fields of `Orders`."""
    columns = dict(table.columns)
    prices = list(map(_prices, *(columns[name] for name in _PRICE_TERMS)))
    columns["price_per_mwh"] = [start for start, _ in prices]
    columns["end_price_per_mwh"] = [end for _, end in prices]
    return list(zip(*(columns[name] for name in Orders.model_fields), strict=True))


def order_faults(table: Table[Any], horizon: Horizon, limits: PriceLimits) -> Iterator[Fault]:
    """Yield what is wrong within a row or with its id. `links` checks between blocks."""
    yield from repeated_ids(table.row_numbers, table.columns["id"])
    count = horizon.period_count
    names = ("side", "period", "to_period", "block", "parent", "exclusive_group")
    terms = zip(*(table.columns[name] for name in _PRICE_TERMS), strict=True)
    rows = zip(table.row_numbers, terms, *(table.columns[name] for name in names), strict=True)
    for row, pricing, side, period, last, block, parent, group in rows:
        if period > count:
            yield Fault(row=row, column="period", message=horizon.lacks(period))
        if last and not period <= last <= count:
            message = "is before period" if last < period else horizon.lacks(last)
            yield Fault(row=row, column="to_period", message=message)
        if block is None and (last or parent or group):
            message = "is needed with to_period, parent or exclusive_group, which only blocks have"
            yield Fault(row=row, column="block", message=message)
        if fault := _form_fault(side, *pricing) or _price_fault(side, block, pricing, limits):
            yield Fault(row=row, column=fault[0], message=fault[1])


_PRICE_TERMS = ("quantity_mw", "price_per_mwh", "end_price_per_mwh", "a", "b", "theta")


def _prices(
    mw: float, start: Any, end: float | None, a: Any, b: Any, theta: float | None
) -> tuple[float, float | None]:
    """Return the price at the first MW and, for a slope, the one at the last."""
    if start is None:
        start = round(b * (1 - (theta or 0)), 9) + 0.0
        end = round(start + a * mw, 9)
    return start, None if end == start else end


def _form_fault(side: Side, *terms: float | None) -> tuple[str, str] | None:
    _, start, end, a, b, theta = terms
    if a is None and b is None and theta is None:
        return ("price_per_mwh", "a value is required, or else a and b") if start is None else None
    if start is not None or end is not None:
        return "price_per_mwh", "give either prices or a, b and theta"
    if a is None or b is None:
        return "a" if a is None else "b", "a and b are needed together"
    return ("a", "a, b and theta describe an offer to sell") if side == "buy" else None


def _price_fault(
    side: Side, block: str | None, terms: tuple[Any, ...], limits: PriceLimits
) -> tuple[str, str] | None:
    start, end = _prices(*terms)
    columns = ("b", "a") if terms[1] is None else ("price_per_mwh", "end_price_per_mwh")
    floor, cap = limits.price_floor_per_mwh, limits.price_cap_per_mwh
    if not floor <= start <= cap:
        return columns[0], _outside(start, floor, cap)
    if end is None:
        return None
    if block is not None:
        return columns[1], "a block has one price in each row, and no slope"
    if (end > start) == (side == "buy"):
        rule = "a buyer's price cannot rise" if side == "buy" else "a seller's price cannot fall"
        return columns[1], f"the curve runs the wrong way, from {start:.10g} to {end:.10g}: {rule}"
    return None if floor <= end <= cap else (columns[1], _outside(end, floor, cap))


def _outside(price: float, floor: float, cap: float) -> str:
    limit = f"below the floor of {floor:.10g}" if price < floor else f"above the cap of {cap:.10g}"
    return f"the price {price:.10g} is {limit}"
