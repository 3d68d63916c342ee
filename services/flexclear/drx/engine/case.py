"""Everything that an auction's result depends on, and its form as a folder of files."""

from functools import partial
from pathlib import Path
from typing import Literal

from flexclear.contracts.drx.clearing import Rules
from flexclear.core.cases.folder import MANIFEST, manifest_fields, manifest_path
from flexclear.core.cases.sealing import Sealable
from flexclear.core.errors import refuse
from flexclear.core.files.disk import read_file
from flexclear.core.model import Label
from flexclear.core.orderbook.links import book_faults
from flexclear.core.orderbook.orders import Order, Orders, plain_rows
from flexclear.core.tables import DayColumns, TableFormat, read_table


class ExchangeCase(Rules, Sealable):
    format: Literal[1] = 1
    market: Literal["drx"] = "drx"
    orders: Orders


class Manifest(Rules):
    """The content of case.json."""

    market: Literal["drx"]
    description: str | None = None
    orders: Label
    orders_format: TableFormat | None = None


class _SignedOrder(Order):
    participant: Label


def read_case(path: Path) -> ExchangeCase:
    path = manifest_path(path)
    manifest = read_file(path, _manifest)
    orders = read_file(
        path.parent / manifest.orders,
        lambda content: read_orders(content, manifest, manifest.orders_format),
    )
    return ExchangeCase(**dict(manifest.rules), orders=orders)


def read_orders(content: bytes, rules: Rules, form: TableFormat | None = None) -> Orders:
    row_model: type[Order] = _SignedOrder
    faults = partial(book_faults, horizon=rules.horizon, limits=rules)
    table = read_table(content, row_model, form, faults, DayColumns(rules.horizon))
    return Orders.of_rows(plain_rows(table))


def case_files(case: ExchangeCase) -> dict[str, bytes]:
    """Return the files of a folder that reads back as the same case, with the same hash."""
    manifest = Manifest(market="drx", orders="orders.csv", **dict(case.rules))
    text = manifest.model_dump_json(indent=2, exclude_none=True)
    return {MANIFEST: text.encode() + b"\n", manifest.orders: case.orders.to_csv()}


def _manifest(content: bytes) -> Manifest:
    manifest = Manifest.model_validate(manifest_fields(content))
    refuse(manifest.faults())
    return manifest
