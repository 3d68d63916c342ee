"""Large immutable content: grids, series, sealed inputs and results."""

import zlib
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from flexclear.chassis.storage.database import is_postgresql
from flexclear.chassis.storage.memory import Memory
from flexclear.chassis.tables import DocumentRow
from flexclear.core.errors import EngineError
from flexclear.core.files.documents import digest

ModelT = TypeVar("ModelT", bound=BaseModel)

_RECENT = Memory[tuple[str, type], BaseModel](most=3)


class Stored(BaseModel):
    """This answers with a stored document, which is not even read if the caller has it already."""

    key: str


def content_of(model: BaseModel) -> bytes:
    return model.model_dump_json().encode()


def part_of(whole: BaseModel, part: type[ModelT]) -> ModelT:
    """Return the fields of `whole` that the narrower model `part` has, without checking them."""
    return part.model_construct(**{name: getattr(whole, name) for name in part.model_fields})


def store(session: Session, content: bytes | BaseModel) -> str:
    """Keep the content once, and return its SHA-256."""
    content = content if isinstance(content, bytes) else content_of(content)
    key = digest(content)
    insert = postgresql.insert if is_postgresql(session) else sqlite.insert
    row = insert(DocumentRow).values(digest=key, content=zlib.compress(content, 1))
    session.execute(row.on_conflict_do_nothing())
    return key


def load(session: Session, key: str, model: type[ModelT]) -> ModelT:
    return model.model_validate_json(load_bytes(session, key))


def recall(session: Session, key: str, model: type[ModelT]) -> ModelT:
    """Load a large document that is read page by page. The last few stay in memory, shared."""
    found = _RECENT.recall((key, model), lambda: load(session, key, model))
    assert isinstance(found, model)
    return found


def load_bytes(session: Session, key: str) -> bytes:
    try:
        content = zlib.decompress(session.get_one(DocumentRow, key).content)
    except zlib.error:
        content = b""
    if digest(content) != key:
        raise EngineError(f"the stored document {key} no longer matches its hash")
    return content
