"""A file that can be opened several times, wherever it is kept."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from flexclear.core.errors import Fault, InputError

MAX_WHOLE_BYTES = 2**26
"""A workbook or a JSON table cannot be read in pieces."""


@dataclass(frozen=True)
class Source:
    """A file on disk, in an archive or in memory."""

    name: str
    size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]

    @classmethod
    def at(cls, path: Path) -> Self:
        try:
            if path.exists() and not path.is_file():
                raise InputError(Fault(file=str(path), message="this is not a file"))
            return cls(path.name, path.stat().st_size, lambda: path.open("rb"))
        except OSError as error:
            raise InputError(Fault(file=str(path), message=error.strerror or str(error))) from None

    @classmethod
    def of(cls, name: str, content: bytes) -> Self:
        return cls(name, len(content), lambda: io.BytesIO(content))

    def whole(self) -> bytes:
        if self.size > MAX_WHOLE_BYTES:
            raise InputError(
                f"this file may have at most {MAX_WHOLE_BYTES >> 20} MB: only readings, "
                "measurements and profiles in CSV may be larger"
            )
        with self.open() as file:
            return file.read()
