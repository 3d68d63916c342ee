"""Reading a meter table: a small one whole, and a large one piece by piece."""

from collections.abc import Callable, Iterator, Sequence

from flexclear.core.errors import InputError, refuse
from flexclear.core.files.source import Source
from flexclear.core.series.across import overlong_rows
from flexclear.core.series.amounts import notation_of, shifted_rows
from flexclear.core.series.cut_files import TAIL_BYTES, cut_notes, cut_notes_of_tail
from flexclear.core.series.layout import Layout, cell_at
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters.batches import batch_of
from flexclear.core.series.meters.columns import meter_columns
from flexclear.core.series.meters.fast_batches import fast_batch
from flexclear.core.series.meters.limits import MAX_COLUMNS
from flexclear.core.series.meters.names import IsKnown
from flexclear.core.series.meters.pieces import Piece, pieces
from flexclear.core.series.meters.rows import MeterRows
from flexclear.core.series.meters.table_tracks import TableTracks
from flexclear.core.series.sheets import find_tables, part_of
from flexclear.core.tables.cells import Row, Sheet
from flexclear.core.tables.delimited import split_rows
from flexclear.core.tables.numbers import Notation
from flexclear.core.tables.sources import is_json, is_workbook

LARGE_BYTES = 2**22
"""A file up to this size is read whole."""


def read_tables(
    source: Source,
    form: MeterFormat,
    is_known: IsKnown,
    notes: list[str],
    on_bytes: Callable[[int], None],
) -> list[TableTracks]:
    """Read all rows of a file, which may have several tables side by side."""
    with source.open() as file:
        start = file.read(100)
    later: Iterator[Piece] = iter(())
    if source.size <= LARGE_BYTES or is_workbook(start) or is_json(start):
        sheet, layouts = find_tables(content := source.whole(), form, MAX_COLUMNS)
        if sheet.delimiter:
            notes += cut_notes(sheet.rows, content)
    else:
        later = pieces(source, form.encoding)
        head = next(later)
        encoding = {"encoding": head.encoding}
        sheet, layouts = find_tables(head.content, form.model_copy(update=encoding), MAX_COLUMNS)
    tables = [_Table(sheet, layout, form, is_known, notes) for layout in layouts]
    tail = b""
    for piece in later:
        tail = (tail + piece.content[-TAIL_BYTES:])[-TAIL_BYTES:]
        for table in tables:
            table.add_piece(piece)
        on_bytes(piece.bytes_read)
    if tail:
        notes += cut_notes_of_tail(tail, sheet.delimiter or ",")
    return [TableTracks(own.layout, own.columns, own.rows, form, is_known, notes) for own in tables]


class _Table:
    """A table learns its layout from its first rows, and reads the others in that layout."""

    def __init__(
        self, sheet: Sheet, layout: Layout, form: MeterFormat, is_known: IsKnown, notes: list[str]
    ) -> None:
        self.layout, self._sheet, self._form = layout, sheet, form
        self.columns = meter_columns(layout, form, is_known, notes)
        self.rows = MeterRows(layout, self.columns, sheet.guessed_encoding, notes)
        self._width = max(len(cells) for _, cells in layout.rows)
        self._notation = Notation()
        first = layout.rows[0][0]
        self._add_rows([row for row in part_of(sheet.rows, layout.part) if row[0] >= first])

    def add_piece(self, piece: Piece) -> None:
        delimiter, batch = self._sheet.delimiter or ",", None
        utf8, is_guessed = piece.in_utf8()
        self.rows.guessed_encoding |= is_guessed
        if self._has_plain_rows():
            wanted, notation = self.rows.wanted, self._notation
            batch = fast_batch(utf8, piece.lines, delimiter, self._width, wanted, notation)
        if batch and (self._notation.decimal or not batch.unread):
            self.rows.add(batch)
            return
        before = piece.lines.start - 1
        try:
            rows = [(before + at, cells) for at, cells in split_rows(utf8.decode(), delimiter)]
        except InputError as error:
            moved = [
                fault.model_copy(update={"row": before + (fault.row or 1)})
                for fault in error.faults
            ]
            raise InputError(moved) from None
        self._add_rows(part_of(rows, self.layout.part))

    def _has_plain_rows(self) -> bool:
        """Say whether the fast path can tell all that there is to tell about the table's rows."""
        has_untitled = 0 < len(self.layout.titles) < self._width
        may_be_shifted = has_untitled and (self._sheet.decimal or self.layout.periods)
        return self.layout.part == (0, None) and self._sheet.delimiter != " " and not may_be_shifted

    def _add_rows(self, rows: Sequence[Row]) -> None:
        if not rows:
            return
        layout, wanted = self.layout, self.rows.wanted
        if layout.periods:
            refuse(overlong_rows(rows, layout.titles))
        elif self._sheet.decimal and any(len(cells) > len(layout.titles) for _, cells in rows):
            dated = [
                row for row in rows if str(cell_at(row[1], layout.time_columns[0]))[:1].isdigit()
            ]
            refuse(dict.fromkeys(shifted_rows(self._sheet, layout, [layout.rows[0], *dated])))
        if self._notation.decimal is None:
            cells = ([cell_at(cells, at) for _, cells in rows] for at in wanted.values)
            self._notation = notation_of(self._sheet, layout, self._form, cells)
        self.rows.add(batch_of(rows, wanted, self._notation))
