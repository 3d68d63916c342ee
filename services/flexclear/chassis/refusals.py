"""Why a use case says no, beside `InputError`. Each has its HTTP status."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import ClassVar, TypeVar

from flexclear.core.errors import MAX_FAULTS, Fault, quote

RowT = TypeVar("RowT")


class RefusalError(Exception):
    status: ClassVar[int]
    headers: ClassVar[Mapping[str, str]] = {}

    def __init__(self, detail: str, faults: Sequence[Fault] = ()) -> None:
        super().__init__(detail)
        self.faults = list(faults)


class UnauthenticatedError(RefusalError):
    status = 401
    headers: ClassVar = {"WWW-Authenticate": "Bearer"}


class ForbiddenError(RefusalError):
    status = 403


class NotFoundError(RefusalError):
    """This also answers for what belongs to someone else, so that its existence stays secret."""

    status = 404

    def __init__(self, kind: str, name: str) -> None:
        super().__init__(f"there is no {kind} {quote(name)}")


class ConflictError(RefusalError):
    status = 409


class TooLargeError(RefusalError):
    status = 413


class UnsupportedMediaError(RefusalError):
    status = 415


class TooManyRequestsError(RefusalError):
    status = 429
    headers: ClassVar = {"Retry-After": "1"}


class NotInstalledError(RefusalError):
    status = 501


class UnavailableError(RefusalError):
    """Another service that is needed cannot be reached."""

    status = 503
    headers: ClassVar = {"Retry-After": "1"}


class PendingError(Exception):
    """A result is not there yet. Its request may wait, and otherwise gets 202 with this status."""

    def __init__(self, status: str) -> None:
        self.status = status


def refuse_conflicts(faults: Iterable[Fault]) -> None:
    """Raise a `ConflictError` if any rows of a table conflict with what is stored."""
    if found := list(islice(faults, MAX_FAULTS)):
        more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
        raise ConflictError(f"{found[0]}{more}", found)


def existing(row: RowT | None, kind: str, name: str) -> RowT:
    """Return the row that was looked up, or refuse because there is none."""
    if row is None:
        raise NotFoundError(kind, name)
    return row
