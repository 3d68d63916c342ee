"""A fast path from a piece of a large CSV file to a batch, through polars.

It only splits cells and reads plain numbers. Every other cell goes to the code that reads a small
file, and so does a whole piece whose lines are not simply rows.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.series.amounts import LARGEST
from flexclear.core.series.meters.batches import Batch, Coded, Unread, Wanted, numbers_in
from flexclear.core.tables.cells import Row
from flexclear.core.tables.delimited import split_rows
from flexclear.core.tables.numbers import Notation

if TYPE_CHECKING:
    import polars as pl

_LARGEST_LOOKUP = 2**22
"""Combinations of codes are counted in a table of at most this size, and else by sorting."""


def fast_batch(
    piece: bytes, lines: range, delimiter: str, width: int, wanted: Wanted, notation: Notation
) -> Batch | None:
    """Read a piece in UTF-8 that has these lines of its file, or return None if it is irregular."""
    frame = _frame(piece, delimiter, width, wanted)
    if frame is None or frame.height != len(lines):
        return None
    groups = [wanted.keys, wanted.times, *([column] for column in wanted.qualities)]
    keys, times, *qualities = coded = [_coded(frame, columns) for columns in groups]
    texts = (cell for found in coded for cells in found.cells for cell in cells if cell)
    if b'"' in piece and any(text.lstrip().startswith('"') for text in texts):
        return None
    unread: list[Unread] = []
    values = np.empty((frame.height, len(wanted.values)))
    for index, column in enumerate(wanted.values):
        values[:, index] = _numbers(frame[str(column)], column, notation, unread)
    if any('"' in cell.reason for cell in unread):
        return None

    def rows_at(positions: Sequence[int]) -> list[Row]:
        texts = piece.split(b"\n")
        split = ((at, split_rows(texts[at].decode(), delimiter)) for at in positions)
        return [(lines[at], cells) for at, rows in split for _, cells in rows]

    return Batch(
        np.arange(lines.start, lines.stop), keys, times, qualities, values, unread, rows_at
    )


def _frame(piece: bytes, delimiter: str, width: int, wanted: Wanted) -> "pl.DataFrame | None":
    import polars as pl  # Only a large file is worth the time and memory of this import.

    coded = {*wanted.keys, *wanted.times, *wanted.qualities}
    width = max(width, 1 + max([*coded, *wanted.values]))
    schema = {
        str(at): pl.Categorical(pl.Categories.random()) if at in coded else pl.String()
        for at in range(width)
    }
    # A quote inside a cell, as in ="0042", is text.
    is_quoted = b'"' in piece and (
        piece.startswith(b'"') or b'\n"' in piece or f'{delimiter}"'.encode() in piece
    )
    try:
        return pl.read_csv(
            piece,
            has_header=False,
            separator=delimiter,
            quote_char='"' if is_quoted else None,
            schema=schema,
        )
    except pl.exceptions.PolarsError:
        return None


def _coded(frame: "pl.DataFrame", columns: Sequence[int]) -> Coded:
    codes, first = np.zeros(frame.height, np.intp), np.zeros(1, np.intp)
    for column in columns:
        own = (frame[str(column)].to_physical() + 1).fill_null(0).to_numpy().astype(np.intp)
        if not (own == own[first][codes]).all():  # An end, for one, follows from its start.
            codes, first = _renumbered(codes * (int(own.max()) + 1) + own)
    cells = [frame[str(column)].gather(first).to_list() for column in columns]
    return Coded(list(zip(*cells, strict=True)) if columns else [()], first, codes)


def _renumbered(codes: Integers) -> tuple[Integers, Integers]:
    """Count distinct codes from 0 in the order of the rows, and return where each comes first."""
    if codes.max() >= _LARGEST_LOOKUP:
        codes = np.unique(codes, return_inverse=True)[1]
    earliest = np.full(int(codes.max()) + 1, len(codes))
    np.minimum.at(earliest, codes, np.arange(len(codes)))
    first = np.sort(earliest[earliest < len(codes)])
    earliest[codes[first]] = np.arange(len(first))
    return earliest[codes], first


def _numbers(texts: "pl.Series", column: int, notation: Notation, unread: list[Unread]) -> Floats:
    import polars as pl

    pointed = texts.str.replace(",", ".", literal=True) if notation.decimal == "," else texts
    parsed = pointed.cast(pl.Float64, strict=False)
    if parsed.null_count() > texts.null_count():
        parsed = pointed.str.strip_chars(" ").cast(pl.Float64, strict=False)
    values: Floats = parsed.to_numpy(writable=True)
    is_doubtful = ~(np.abs(values) < LARGEST)
    if notation.decimal != ".":  # A point may then group thousands.
        is_doubtful |= texts.str.contains(".", literal=True).fill_null(False).to_numpy()
    if is_doubtful.any():
        positions = np.flatnonzero(is_doubtful & texts.is_not_null().to_numpy())
        cells = texts.gather(positions).to_list()
        values[positions] = numbers_in(cells, positions.tolist(), column, notation, unread, {})
    return values
