"""The two ways in which pure code fails: the input is at fault, or no answer can be trusted."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

MAX_FAULTS = 1000
ModelT = TypeVar("ModelT", bound=BaseModel)

_UNION_BRANCH = re.compile(r"(dict|list|function-\w+)\[.*\]|constrained-\w+")


class Fault(BaseModel, frozen=True):
    """One thing wrong with an input, and where it is."""

    message: str
    file: str | None = None
    field: str | None = None
    row: int | None = Field(None, description="As an editor numbers it; in JSON, counted from 1.")
    column: str | None = None

    def __str__(self) -> str:
        row = self.row and f"row {self.row}"
        column = self.column and f"column {self.column}"
        place = ", ".join(part for part in (self.file, self.field, row, column) if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """The input cannot be used. The error has every fault found, up to `MAX_FAULTS`."""

    def __init__(self, faults: str | Fault | Sequence[Fault]) -> None:
        if isinstance(faults, str):
            faults = Fault(message=faults)
        found = [faults] if isinstance(faults, Fault) else faults
        self.faults = sorted(found, key=lambda fault: (fault.file or "", fault.row or 0))[
            :MAX_FAULTS
        ]
        super().__init__("\n".join(map(str, self.faults)))

    def in_file(self, name: str) -> "InputError":
        return InputError([fault.model_copy(update={"file": name}) for fault in self.faults])

    @classmethod
    def from_validation(cls, error: ValidationError) -> "InputError":
        return cls(field_faults([(detail, detail["loc"]) for detail in error.errors()]))


class EngineError(RuntimeError):
    """The input was sound, but there is no answer that can be published."""


def refuse(faults: Iterable[Fault]) -> None:
    """Raise an `InputError` if there are any faults."""
    if found := list(faults):
        raise InputError(found)


def validated(model: type[ModelT], fields: object) -> ModelT:
    """Make a model of a user's fields, or raise an `InputError` with their faults."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise InputError.from_validation(error) from None


def faults_in_row(row: int, problems: Iterable[tuple[str, str]]) -> list[Fault]:
    """Make a fault of each column and message."""
    return [Fault(row=row, column=column, message=message) for column, message in problems]


def quote(value: object) -> str:
    """Write a user's value short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def listing(names: Iterable[str], most: int = 5) -> str:
    """Join the first few of these names for a message, and count the rest."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + rest


def explain(detail: Mapping[str, Any]) -> str:
    """Turn one of pydantic's error details into a sentence."""
    if detail["type"] == "missing":
        return "a value is required"
    if detail["type"] == "extra_forbidden":
        return "this field is not known"
    message = str(detail["msg"]).removeprefix("Value error, ").removeprefix("Input ")
    given = detail.get("input")
    if detail["type"] != "value_error" and isinstance(given, str | int | float):
        message += f", not {quote(given)}"
    return message


def field_fault(detail: Mapping[str, Any], path: Sequence[object]) -> Fault:
    name = ".".join(map(str, path)).encode(errors="backslashreplace").decode()
    return Fault(field=name or None, message=explain(detail))


def field_faults(details: Sequence[tuple[Mapping[str, Any], Sequence[object]]]) -> list[Fault]:
    """List the faults. A field that takes several shapes has only those of the one given."""
    faults, misfits = [], dict[tuple[object, ...], Fault]()
    for detail, path in details:
        plain = tuple(part for part in path if not _UNION_BRANCH.fullmatch(str(part)))
        is_branch = bool(path) and _UNION_BRANCH.fullmatch(str(path[-1]))
        if is_branch and detail["type"].endswith("_type"):
            misfits.setdefault(plain, field_fault(detail, plain))
        else:
            faults.append((plain, field_fault(detail, plain)))
    explained = {path[:length] for path, _ in faults for length in range(len(path) + 1)}
    unexplained = [fault for path, fault in misfits.items() if path not in explained]
    return [fault for _, fault in faults] + unexplained


def repeated_ids(rows: Iterable[int | None], ids: Iterable[str]) -> Iterator[Fault]:
    first_rows: dict[str, int | None] = {}
    for row, name in zip(rows, ids, strict=True):
        if (first := first_rows.setdefault(name, row)) != row:
            yield Fault(row=row, column="id", message=f"{quote(name)} is also in row {first}")
