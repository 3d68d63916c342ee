"""What the rows of most tables have in common, and how they reach a caller."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.storage.database import Base, now

ViewT = TypeVar("ViewT", bound=BaseModel)


class Identified(Base):
    """A row that has an id of its own, and notes when it was made."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now)


RowT = TypeVar("RowT", bound=Base)


def added(session: Session, row: RowT) -> RowT:
    """Insert a row at once, so that its defaults and relationships can be read."""
    session.add(row)
    session.flush()
    return row


def view_as(model: type[ViewT]) -> Callable[[Any], ViewT]:
    """Return the function that fills a wire model from a row's attributes of the same names."""
    return partial(model.model_validate, from_attributes=True)


def view_with(model: type[ViewT], row: object, **given: object) -> ViewT:
    """Fill a wire model with the fields that are given, and the others from the row."""
    return model(
        **given, **{name: getattr(row, name) for name in model.model_fields.keys() - given}
    )
