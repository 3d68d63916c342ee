"""The sealed form of a case: one canonical document, whose hash no later version changes.

`sealed_fields.json` lists the fields of format 1, by market and by their place in the document.
They are always written. Any other field came later, and is left out while it has its default. So
that file never changes, and neither does the default of a later field once it is released.
"""

import json
from collections.abc import Iterator
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, Self, TypeVar

from pydantic import BaseModel

from flexclear.core.files.documents import canonical, digest
from flexclear.core.model import Model, plain_types

CaseT = TypeVar("CaseT", bound="Sealable")


class Sealable(Model):
    """Everything that a clearing depends on, as one document with one hash."""

    @classmethod
    def unseal(cls, sealed: bytes) -> Self:
        """Read a stored document. The case's hash is that of these very bytes."""
        case = cls.model_validate_json(sealed)
        case.remember_hash(digest(sealed))
        return case

    def remember_hash(self, input_hash: str) -> None:
        """Take the hash of this very case, which was worked out elsewhere."""
        self.__dict__["_digest"] = input_hash

    def seal(self) -> bytes:
        return sealed_form(self)

    @property
    def input_hash(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        return digest(self.seal())

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        """Leave out the tables, which would fill a notebook."""
        return ((name, getattr(self, name, None)) for name in ("horizon", "input_hash"))

    def __copy__(self) -> Self:
        """A copy is about to get other fields, so it must not inherit the hash."""
        copied = super().__copy__()
        copied.__dict__.pop("_digest", None)
        return copied

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return super().__deepcopy__(memo).__copy__()


def sealed_form(case: BaseModel) -> bytes:
    document = case.model_dump(mode="json")
    _leave_out_unset(case, document, place=document["market"])
    return canonical(document)


def _leave_out_unset(value: object, document: Any, place: str) -> None:
    """Remove from a value's document the later fields that have their default, at any depth."""
    if isinstance(value, BaseModel):
        for name in _fields_to_visit(type(value), place):
            if name not in document:
                continue
            field, content = type(value).model_fields[name], getattr(value, name)
            if _is_later(place, name) and content == field.get_default(call_default_factory=True):
                del document[name]
            else:
                _leave_out_unset(content, document[name], f"{place}.{name}")
    elif isinstance(value, dict):
        for member, written in zip(value.values(), document.values(), strict=True):
            _leave_out_unset(member, written, place)
    elif isinstance(value, list | tuple):
        for member, written in zip(value, document, strict=True):
            _leave_out_unset(member, written, place)


@cache
def _fields_to_visit(model: type[BaseModel], place: str) -> list[str]:
    """List the fields that came later or hold one that did. Large tables rarely need a visit."""
    return [
        name
        for name, field in model.model_fields.items()
        if _is_later(place, name)
        or any(_fields_to_visit(inner, f"{place}.{name}") for inner in _models_in(field.annotation))
    ]


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    kinds = plain_types(annotation)
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _is_later(place: str, name: str) -> bool:
    return name not in _fields_of_format_1().get(place, ())


@cache
def _fields_of_format_1() -> dict[str, list[str]]:
    listed = json.loads(files(__package__).joinpath("sealed_fields.json").read_text())
    return {place: names.split() for place, names in listed.items()}
