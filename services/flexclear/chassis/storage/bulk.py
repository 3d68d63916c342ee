"""Storing and finding many rows at once."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Insert, insert, true
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from flexclear.chassis.storage.database import Base, is_postgresql

_LEAST_COPIED, _MOST_LISTED = 4, 1000


def among(column: Any, values: Collection[object] | None) -> ColumnElement[bool]:
    """Narrow a query to these values, unless they are not given or too many to list."""
    return true() if values is None or len(values) > _MOST_LISTED else column.in_(values)


def insert_rows(session: Session, table: type[Base], rows: Sequence[Mapping[str, object]]) -> None:
    """Each row has the same keys, and no default is filled in. Keys of no column are ignored."""
    if len(rows) >= _LEAST_COPIED and is_postgresql(session):
        _copy(session, table.__table__, rows)
    elif rows:
        session.connection().execute(_insert(table), rows)


@cache
def _insert(table: type[Base]) -> Insert:
    return insert(table)


def _copy(session: Session, table: Any, rows: Sequence[Mapping[str, object]]) -> None:
    import psycopg

    connection = session.connection()
    columns = [column for column in table.c if column.name in rows[0]]
    dialect, cells = connection.dialect, []
    for column in columns:
        values = [row[column.name] for row in rows]
        convert = column.type.dialect_impl(dialect).bind_processor(dialect)
        cells.append(map(convert, values) if convert else values)
    names = ", ".join(dialect.identifier_preparer.quote(column.name) for column in columns)
    statement, driver = f"COPY {table.name} ({names}) FROM STDIN", connection.connection.cursor()
    try:
        with driver as cursor, cursor.copy(statement) as stream:  # type: ignore[attr-defined]
            for row in zip(*cells, strict=True):
                stream.write_row(row)
    except psycopg.OperationalError as error:
        connection.invalidate()
        raise OperationalError(statement, None, error) from error
