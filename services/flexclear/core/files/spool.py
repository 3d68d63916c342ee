"""Rows of numbers that wait in a temporary file, so that they take no memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flexclear.core.arrays import Integers


class Spool:
    """Rows are appended, and read back by their numbers. Threads may share it.

    The file has no name, and is gone with the spool or with its process.
    """

    def __init__(self, cell: DTypeLike, width: int | None = None) -> None:
        self._cell, self._shape = np.dtype(cell), () if width is None else (width,)
        self._row_bytes = self._cell.itemsize * (1 if width is None else width)
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.count = 0

    def append(self, rows: NDArray[Any]) -> range:
        """Add these rows at the end, and return their numbers."""
        with self._lock:
            self._file.seek(self.count * self._row_bytes)
            self._file.write(np.ascontiguousarray(rows, self._cell).reshape(-1).view(np.uint8).data)
            self.count += len(rows)
            return range(self.count - len(rows), self.count)

    def read(self, numbers: range) -> NDArray[Any]:
        rows = np.empty((len(numbers), *self._shape), self._cell)
        with self._lock:
            self._file.seek(numbers.start * self._row_bytes)
            self._file.readinto(rows.reshape(-1).view(np.uint8).data)
        return rows

    def blocks(self, size: int) -> Iterator[NDArray[Any]]:
        """Yield all rows in order, so many at a time."""
        for first in range(0, self.count, size):
            yield self.read(range(first, min(first + size, self.count)))

    def take(self, numbers: Integers) -> NDArray[Any]:
        """Return these rows. Those that lie close together in rising order are read at once."""
        rows = np.empty((len(numbers), *self._shape), self._cell)
        steps, near = np.diff(numbers), max(_NEAR_BYTES // max(self._row_bytes, 1), 1)
        stretch = numbers * self._row_bytes // _MOST_BYTES_AT_ONCE
        breaks = 1 + np.flatnonzero((steps < 0) | (steps > near) | (np.diff(stretch) != 0))
        for first, after in pairwise([0, *breaks.tolist(), len(numbers)] if len(numbers) else []):
            wanted = numbers[first:after]
            rows[first:after] = self.read(range(wanted[0], wanted[-1] + 1))[wanted - wanted[0]]
        return rows


_NEAR_BYTES = 2**16
"""Reading past so many bytes costs about as much as one more read."""
_MOST_BYTES_AT_ONCE = 2**22
