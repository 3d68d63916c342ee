"""One kind of bid in calls or auctions."""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

from pydantic import BaseModel

from flexclear.client.transport import Transport, as_table, in_path
from flexclear.contracts.common import Receipt
from flexclear.core.tables import TableFormat

RowT = TypeVar("RowT", bound=BaseModel)

Table = bytes | Sequence[BaseModel | Mapping[str, object]]
"""A table is a file's bytes, or rows as models or mappings."""


class Desk(Generic[RowT]):
    def __init__(self, transport: Transport, subjects: str, noun: str, row: type[RowT]) -> None:
        self._http, self._subjects, self._noun, self._row = transport, subjects, noun, row

    def post(
        self,
        subject_id: str,
        table: Table,
        form: TableFormat | None = None,
        idempotency_key: str | None = None,
    ) -> Receipt:
        """Add all rows or none. With a key of one's own, a repeat after a restart is safe too."""
        query = dict(form or ()) | {"idempotency_key": idempotency_key}
        return self._http.call(Receipt, "POST", self._path(subject_id), as_table(table), **query)

    def replace(self, subject_id: str, table: Table, form: TableFormat | None = None) -> Receipt:
        """Replace all your bids with the table. If it is refused, they stay."""
        query = dict(form or ())
        return self._http.call(Receipt, "PUT", self._path(subject_id), as_table(table), **query)

    def withdraw(self, subject_id: str, bid_id: str) -> None:
        self._http.send("DELETE", self._path(subject_id, bid_id))

    def withdraw_all(self, subject_id: str) -> None:
        self._http.send("DELETE", self._path(subject_id))

    def list(self, subject_id: str) -> list[RowT]:
        """Return your bids, as rows that can be posted again."""
        return self._http.listed(self._row, self._path(subject_id))

    def _path(self, subject_id: str, *bid_id: str) -> str:
        return "/".join([self._subjects, subject_id, self._noun, *map(in_path, bid_id)])
