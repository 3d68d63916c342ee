"""The series in a table: each column of numbers, for each zone or name that the rows list."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from functools import partial
from typing import Any, Literal
from zoneinfo import ZoneInfo

from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.series.choice import Candidate
from flexclear.core.series.clock import Clock, Reading, to_series
from flexclear.core.series.layout import Layout, cell_at, find_layout, plain, row_score
from flexclear.core.series.series import Series
from flexclear.core.series.series_format import SeriesFormat
from flexclear.core.series.units import unit_in
from flexclear.core.tables.cells import Sheet, TableFormat, Unreadable, is_blank
from flexclear.core.tables.numbers import Notation, looks_numeric
from flexclear.core.tables.sources import read_sheets
from flexclear.core.time import known_zones

_GAP = re.compile(
    r"[-\u2013\u2014?]*|#?n[/.]?[ae]\.?|#n/?[bdv]|nan|null|none|the cell holds the error #n/a"
)
_LARGEST = 1e15
_MOST_GROUPS = 500
# What a time column's title may say, and the zone that it means.
_TITLE_ZONES = {
    r"\bBST\b": "Europe/London",
    r"(UTC|GMT|(?<![a-z])(utc|gmt)|Utc|Gmt)(?![a-z])(?! ?[-+]\d)": "UTC",
    r"(?i)(?<![a-z])(ces?t|mes?z)(?![a-z])": "Europe/Brussels",
    r"(?i)(?<![a-z])ees?t(?![a-z])": "Europe/Helsinki",
    r"\bWET\b": "Europe/Lisbon",
}
_HOUR_TITLE = re.compile(r"\b(hours?|hr|he|h|stunde|hora|heure|ora|uur)\b")


@dataclass(frozen=True)
class _Publisher:
    """A publisher has habits that its files do not state."""

    sign: str
    """This pattern in the titles or around the table shows that a file is the publisher's."""
    zone: str | None = None
    date_order: str | None = None
    decimal: Literal["point", "comma"] | None = None
    typical_year: bool = False
    is_western: bool = False
    """Its files are in the code page that is tried first."""


_PUBLISHERS = (
    _Publisher(r"^OM(IE|EL)\b", zone="Europe/Madrid", date_order="dmy", is_western=True),
    _Publisher(r"\] (Originalaufl|Berechnete Aufl)", zone="Europe/Berlin", decimal="comma"),
    _Publisher(r"\] (Original|Calculated) resolutions", zone="Europe/Berlin", decimal="point"),
    _Publisher(r"\ntime\(UTC\)\n(.*\n)*G\(h\)", zone="UTC", typical_year=True),
    _Publisher(r"PVGIS|\nH_sun\n", zone="UTC"),
    _Publisher(r"\nMTU \(|\bBZN\|", date_order="dmy"),
)


def table_candidates(content: bytes, form: SeriesFormat) -> list[Candidate]:
    sheets = read_sheets(content, form, row_score)
    layouts = [(sheet, found) for sheet in sheets if (found := find_layout(sheet.rows))]
    if not layouts and sheets[0].is_json:
        raise InputError("JSON is read only as a list of objects with a time: download CSV instead")
    if not layouts:
        raise InputError(
            "no times were found: expected a time column, or a date and an hour column"
        )
    if len(layouts) > 1:
        listed = ", ".join(quote(sheet.name) for sheet, _ in layouts)
        raise InputError(f"the sheets {listed} all hold a series: set sheet to one of them")
    return list(_Table(*layouts[0], form).candidates())


def _is_gap(cell: object) -> bool:
    text = cell.reason if isinstance(cell, Unreadable) else str(cell)
    return cell is None or bool(_GAP.fullmatch(text.strip().lower()))


def _is_amount(cell: object) -> bool:
    """Take `5 €` for a number too, so that its column is refused and not passed over as text."""
    return looks_numeric(cell.strip().strip("€£$") if isinstance(cell, str) else cell)


class _Table:
    def __init__(self, sheet: Sheet, layout: Layout, form: SeriesFormat) -> None:
        self.layout, self.form = layout, form
        if not layout.rows:
            raise InputError("the table has no values under its titles")
        width = max(len(cells) for _, cells in layout.rows)
        self.cells = {
            at: [cell_at(cells, at) for _, cells in layout.rows]
            for at in range(width)
            if at not in layout.time_columns
        }
        self._refuse_shifted_rows(sheet)
        self.numeric, self.textual = self._classify()
        signs = "\n".join([layout.around, *layout.titles, ""])
        self.publisher = next(
            (publisher for publisher in _PUBLISHERS if re.search(publisher.sign, signs)),
            _Publisher(""),
        )
        self.guessed_encoding = sheet.guessed_encoding and not self.publisher.is_western
        self.notation = self._notation(sheet)

    def _notation(self, sheet: Sheet) -> Notation:
        """A publisher's decimal mark holds unless the file was saved again with the other."""
        shown = Notation.of(sheet, self.form, [self.cells[at] for at in self.numeric])
        if self.form.decimal or not self.publisher.decimal:
            return shown
        usual = Notation.of(sheet, TableFormat(decimal=self.publisher.decimal), [])
        return usual if shown.decimal in (None, usual.decimal) else Notation()

    def candidates(self) -> Iterator[Candidate]:
        groups = self._groups()
        for at in self.numeric:
            for label, rows in groups.items():
                yield Candidate(
                    name=" | ".join([self._title(at), *filter(None, label)]),
                    unit=self._unit(at, rows),
                    read=partial(self._read, at, rows),
                    secondary=any(part.startswith("Sequence ") for part in label),
                    empty=all(_is_gap(self.cells[at][row]) for row in rows),
                    guessed_encoding=self.guessed_encoding,
                )

    def _title(self, at: int) -> str:
        return cell_at(self.layout.titles, at) or f"column {at + 1}"

    def _refuse_shifted_rows(self, sheet: Sheet) -> None:
        titled = len(self.layout.titles)
        width = max(titled, min(len(cells) for _, cells in self.layout.rows))
        refuse(
            Fault(
                row=number,
                message="the row has more cells than titles; is a decimal comma not quoted?",
            )
            for number, cells in self.layout.rows
            if titled and sheet.decimal
            if len(cells) > width or not all(map(is_blank, cells[titled:]))
        )

    def _classify(self) -> tuple[list[int], list[int]]:
        numeric, textual = [], []
        for at, cells in self.cells.items():
            given = [cell for cell in cells[:: len(cells) // 500 + 1] if not _is_gap(cell)]
            given = given or [cell for cell in set(map(str, cells)) if not _is_gap(cell)]
            is_counter = at == 0 and self.layout.titles and not self.layout.titles[0]
            if given and 2 * sum(map(_is_amount, given)) < len(given):
                textual.append(at)
            elif (
                (given or cell_at(self.layout.titles, at))
                and not is_counter
                and plain(self._title(at)) != "period minutes"
            ):
                numeric.append(at)
        return numeric, textual

    def _groups(self) -> dict[tuple[str, ...], list[int]]:
        """Group the rows by the text columns that tell apart rows with the same time."""
        keys: list[Any] = list(self.layout.times)
        labels: list[tuple[str, ...]] = [()] * len(keys)
        clock_changes = 12 * (len({when.year for when, _ in self.layout.times}))
        for at in self.textual:
            texts = [self._label(at, cell) for cell in self.cells[at]]
            split = list(zip(keys, texts, strict=True))
            repeats = len(set(split)) - len(set(keys))
            rare = repeats <= min(clock_changes, len(keys) // 10) and "sequence" not in plain(
                self._title(at)
            )
            if repeats and not rare and len(set(texts)) <= _MOST_GROUPS:
                keys, labels = split, [(*old, new) for old, new in zip(labels, texts, strict=True)]
        groups = defaultdict(list)
        for row, label in enumerate(labels):
            groups[label].append(row)
        return groups

    def _label(self, at: int, cell: object) -> str:
        """ENTSO-E's first or only auction has no label, and its others are Sequence 2 and so on."""
        text = "" if is_blank(cell) else str(cell).strip()
        if plain(self._title(at)) != "sequence":
            return text
        number = re.search(r"\d+", text)
        return f"Sequence {number[0]}" if number and number[0] != "1" else ""

    def _unit(self, at: int, rows: Sequence[int]) -> str | None:
        """Find a column's unit in its title, in a legend, or in a column of units or currencies."""
        title = self._title(at)
        legend = re.search(rf"^{re.escape(title)}: .*", self.layout.around, re.MULTILINE)
        unit = unit_in(title) or (unit_in(legend[0]) if legend else None)
        for other in self.textual:
            name = plain(self._title(other))
            found = Counter(
                str(self.cells[other][row]).strip()
                for row in rows
                if not _is_gap(self.cells[other][row])
            )
            if name == "unit" and not unit and found:
                unit = "" if len(found) > 1 else next(iter(found))
            elif name == "currency" and unit and unit.lower().startswith("currency/") and found:
                unit = "" if len(found) > 1 else f"{next(iter(found))}/{unit.partition('/')[2]}"
            if unit == "":
                message = f"the rows mix {', '.join(sorted(found))}"
                raise InputError(Fault(column=self._title(other), message=message))
        if unit is None and len(self.numeric) == 1:
            unit = next(filter(None, map(unit_in, self.layout.around.splitlines())), None)
        return unit

    def _read(self, at: int, rows: Sequence[int], notes: list[str]) -> Series:
        readings, faults = [], []
        for row in rows:
            number, (when, ordinal) = self.layout.rows[row][0], self.layout.times[row]
            try:
                readings.append(Reading(number, when, self._value(self.cells[at][row]), ordinal))
            except ValueError as error:
                faults.append(Fault(row=number, column=self._title(at), message=str(error)))
        refuse(faults)
        return to_series(readings, self._clock(notes), notes)

    def _value(self, cell: object) -> float:
        if _is_gap(cell):
            return math.nan
        if isinstance(cell, Unreadable):
            raise ValueError(cell.reason)
        if not isinstance(cell, str | int | float) or isinstance(cell, bool):
            raise ValueError(f"{quote(str(cell))} is not a number")
        value = self.notation.parse(cell) if isinstance(cell, str) else cell
        if not abs(value) < _LARGEST:
            raise ValueError(f"{quote(cell)} is too large")
        return float(value)

    def _clock(self, notes: list[str]) -> Clock:
        """Say how the file tells the time. Its own zone comes before the user's."""
        layout, asked = self.layout, self.form.timezone
        known = self.publisher.zone or asked
        zone = _stated_zone(layout) or (ZoneInfo(known) if known else None)
        if asked and str(zone) != asked:
            notes.append(f"The file's own time zone is used ({zone}), and not {asked}.")
        if layout.other_times:
            notes.append(f"The times are those of the column {quote(layout.time_title)}.")
        return Clock(
            zone,
            self.form.date_order or self.publisher.date_order,
            self.form.period_minutes,
            counts_hours=bool(_HOUR_TITLE.search(plain(layout.time_title))),
            marks_ends=layout.marks_ends,
            typical_year=self.publisher.typical_year,
        )


def _stated_zone(layout: Layout) -> tzinfo | None:
    title = re.sub("[\u2212\u2013]", "-", layout.time_title)
    if "Etc/GMT" in title and (named := _named_zone(title)):  # Etc/GMT-1 is UTC+1
        return named
    if shift := re.search(r"(?:UTC|GMT) ?([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?\b", title):
        return timezone(
            int(f"{shift[1]}1") * timedelta(hours=int(shift[2]), minutes=int(shift[3] or 0))
        )
    # Open-Meteo keeps one offset for the whole file, whatever zone it names.
    if fixed := re.search(
        r"elevation utc_offset_seconds.*\n(?:\S+ ){3}(-?[0-4]?\d{1,4})\b", layout.around
    ):
        return timezone(timedelta(seconds=int(fixed[1])))
    signed = (ZoneInfo(zone) for sign, zone in _TITLE_ZONES.items() if re.search(sign, title))
    return next(signed, None) or _named_zone(f"{title}\n{layout.around}")


def _named_zone(text: str) -> tzinfo | None:
    """Find a time zone's name in a text, longest first, as in America/Argentina/Salta."""
    found = re.findall(r"(([A-Z][a-z]+/[A-Za-z_]+)(?:[-+/]\w+){0,2})", text)
    names = (name for readings in found for name in readings)
    return next((ZoneInfo(name) for name in names if name in known_zones()), None)
