"""Reading a user's file from disk."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from flexclear.core.errors import Fault, InputError

ContentT = TypeVar("ContentT")


def read_file(path: Path, read: Callable[[bytes], ContentT]) -> ContentT:
    """Apply a reader to a file, and name the file in any fault."""
    try:
        return read(path.read_bytes())
    except OSError as error:
        raise InputError(Fault(file=str(path), message=error.strerror or str(error))) from None
    except ValidationError as error:
        raise InputError.from_validation(error).in_file(path.name) from None
    except InputError as error:
        raise error.in_file(path.name) from None
