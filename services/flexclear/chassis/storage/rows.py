"""What the rows of most tables share: how they are stored, found and shown to a caller."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlalchemy import ARRAY, ColumnElement, Insert, String, any_, insert, literal, true
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base, id_time, is_postgresql

ViewT = TypeVar("ViewT", bound=BaseModel)
ValueT = TypeVar("ValueT")


class Identified(Base):
    """Such a row has an id, and notes when it was made."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now)

    @property
    def made(self) -> tuple[datetime, str]:
        """Return what orders rows by age, also while a rehearsal's clock stands still."""
        return self.created_at, id_time(self.id)


RowT = TypeVar("RowT", bound=Base)


def added(session: Session, row: RowT) -> RowT:
    """Insert a row at once, so that its defaults and relationships can be read."""
    session.add(row)
    session.flush()
    return row


def session_of(row: Base) -> Session:
    """Return the session that a row was read in, for a view that has more to look up."""
    session = Session.object_session(row)
    assert session is not None
    return session


def view_as(model: type[ViewT]) -> Callable[[Any], ViewT]:
    """Return the function that fills a wire model from a row's attributes of the same names."""
    return partial(model.model_validate, from_attributes=True)


def view_with(model: type[ViewT], row: object, **given: object) -> ViewT:
    """Fill a wire model with the fields that are given, and the others from the row."""
    stored = {name: getattr(row, name) for name in model.model_fields.keys() - given}
    return model(**given, **stored)


_LEAST_COPIED, _MOST_LISTED, _MOST_IN_A_QUERY = 4, 1000, 5000


def among(column: Any, values: Collection[object] | None) -> ColumnElement[bool]:
    """Narrow a query to these values, unless they are not given or too many to list."""
    return true() if values is None or len(values) > _MOST_LISTED else column.in_(values)


def in_batches(values: Iterable[ValueT]) -> Iterator[list[ValueT]]:
    """Cut values into lists that are short enough for one query."""
    remaining = iter(values)
    while batch := list(islice(remaining, _MOST_IN_A_QUERY)):
        yield batch


def among_texts(session: Session, column: Any, texts: Collection[str]) -> list[ColumnElement[bool]]:
    """Return conditions that together select these texts, one for each query needed."""
    if is_postgresql(session) and texts:
        return [column == any_(literal(list(texts), ARRAY(String)))]
    return [column.in_(batch) for batch in in_batches(texts)]


def insert_rows(session: Session, table: type[Base], rows: Sequence[Mapping[str, object]]) -> None:
    """Insert rows that have the same keys. No default is filled in, and other keys are ignored."""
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


def insert_new(session: Session, table: type[Base], rows: Sequence[Mapping[str, object]]) -> None:
    """Insert those of these rows whose keys are not taken."""
    insert_into = postgresql.insert if is_postgresql(session) else sqlite.insert
    if rows:
        session.connection().execute(insert_into(table).on_conflict_do_nothing(), rows)
