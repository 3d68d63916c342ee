"""The tracks of each meter in a table, once all its rows are known."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Flags, Floats
from flexclear.core.errors import InputError, quote
from flexclear.core.series.choice import chosen_labels
from flexclear.core.series.intervals import spans
from flexclear.core.series.layout import Layout
from flexclear.core.series.marks import without_marks
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters import tracks
from flexclear.core.series.meters.columns import MeterColumns
from flexclear.core.series.meters.counters import Shape, one_stands_still, shape_of
from flexclear.core.series.meters.names import IsKnown, best_first
from flexclear.core.series.meters.quality import Quality
from flexclear.core.series.meters.registers import Standing, register_of
from flexclear.core.series.meters.rows import Key, MeterRows
from flexclear.core.series.meters.tracks import About, Track
from flexclear.core.series.meters.value_columns import ValueColumn
from flexclear.core.series.publishers import clock_of
from flexclear.core.series.series import Seconds
from flexclear.core.series.timetable import Points, Timetable
from flexclear.core.series.units import is_other_unit, to_mw, unit_in, unit_of_cell, unit_to_use
from flexclear.core.stamps import DAY

_ROWS_THAT_SHOW_A_STEP = 4


@dataclass(frozen=True)
class _Readings:
    """These are the values of one register, in order of time."""

    about: About
    points: Points
    values: Floats
    is_estimated: Flags | None
    are_totals: bool
    """Each row says that it is for a day or more."""

    @property
    def mwh(self) -> Floats | None:
        factor, is_energy = to_mw(self.about.unit or "") or (1, False)
        return self.values * factor if is_energy else None

    @property
    def may_count(self) -> bool:
        """Say whether the unit could be a counter's, which one of power is not."""
        return (to_mw(self.about.unit or "") or (1, True))[1]


class TableTracks:
    def __init__(
        self,
        layout: Layout,
        columns: MeterColumns,
        rows: MeterRows,
        form: MeterFormat,
        is_known: IsKnown,
        notes: list[str],
    ) -> None:
        self._columns, self._rows, self._form, self._notes = columns, rows, form, notes
        self._is_known, self._has_days = is_known, bool(layout.periods)
        stamps, self._times = rows.finish()
        if not stamps:
            raise InputError("the file has no values")
        clock = replace(clock_of(layout, form, notes), has_every_day=True)
        self._timetable = Timetable(stamps, clock, notes)
        self._is_total = np.array([bool(when.days_long) for when in self._timetable.whens])
        steps = np.diff(np.unique(self._timetable.walls))
        self._step = int(np.gcd.reduce(steps)) if len(steps) else 0
        labels = [self._label(column, key) for key in rows.keys for column in columns.values]
        self._chosen = chosen_labels(list(dict.fromkeys(labels)), form.column)
        self._of_meter = defaultdict[tuple[str, ...], list[int]](list)
        for index, column in enumerate(columns.values):
            self._of_meter[column.names[:1]].append(index)
        if len(self._of_meter) > 2 and self._of_meter.get(()):
            sums = [
                at for at in self._of_meter[()] if register_of(columns.values[at].title).is_total
            ]
            self._of_meter[()] = [at for at in self._of_meter[()] if at not in sums]

    @property
    def meter_count(self) -> int:
        return self._rows.meter_count * len(self._of_meter)

    def __iter__(self) -> Iterator[Iterator[Track]]:
        """Yield the tracks of one meter at a time."""
        for keyed in self._rows.by_meter():
            for indices in self._of_meter.values():
                found = [self._readings(key, own, at) for key, own in keyed for at in indices]
                names = (
                    (*keyed[0][0].ids, *self._columns.values[indices[0]].names) if indices else ()
                )
                if names and not any(found) and not self._form.column:
                    self._notes.append(f"The meter {quote(names[0])} has no readings.")
                yield self._tracks([readings for readings in found if readings])

    def _label(self, column: ValueColumn, key: Key) -> str:
        if key.label and len(self._columns.values) == 1:
            return key.label
        return " | ".join(filter(None, (column.title, key.label)))

    def _about(self, column: ValueColumn, key: Key, row: int) -> About | None:
        """Describe a register, or return None if it is not wanted or of something else."""
        if (label := self._label(column, key)) not in self._chosen:
            return None
        in_title, register = register_of(column.quantity), register_of(key.label)
        unit = unit_of_cell(key.unit) or key.unit or unit_in(key.label)
        unit = (
            column.unit
            if column.has_own_unit and not is_other_unit(unit or "")
            else unit or column.unit
        )
        if (register.is_other and not self._form.column) or is_other_unit(unit or ""):
            self._notes.append(f"{quote(label)} is no active power or energy, and is left out.")
            return None
        # Where a row has several values, its label cannot tell the flow of them all.
        is_told = register.flow and not (in_title.flow and self._columns.values[1:])
        if not is_told and (in_title.flow or not register.is_two_sided):
            register = replace(
                in_title,
                is_part=register.is_part or in_title.is_part,
                is_counter=register.is_counter,
            )
        register = replace(register, is_counter=register.is_counter or in_title.is_counter)
        if register.flow is None and not register.is_two_sided and self._columns.flow:
            standing = Standing.DERIVED if register.standing == Standing.DERIVED else Standing.SITE
            register = replace(register, flow=self._columns.flow, standing=standing)
        is_alone = self.meter_count == 1
        names = [*key.ids, *column.names, *(self._columns.names if is_alone else ())]
        unit = unit_to_use(self._form.unit, unit, self._notes)
        return About(best_first(names, self._is_known), label, register, unit, row)

    def _readings(self, key: Key, records: NDArray[Any], index: int) -> _Readings | None:
        column = self._columns.values[index]
        if not (about := self._about(column, key, int(records["row"][0]))):
            return None
        times, rows = self._times[records["time"]], records["row"]
        values = records["values"] if self._has_days else records["values"][:, index : index + 1]
        quality = None
        if column.quality is not None:
            quality = records["qualities"][:, self._columns.qualities.index(column.quality)]
        is_kept = times >= 0
        if self._is_total.any() and not self._is_total[times].all():
            self._notes.append("Values for more than an hour, such as a day's total, are left out.")
            is_kept &= ~self._is_total[times]
        if self._has_days or not is_kept.all():
            source = np.nonzero(is_kept)[0]
            times, values, rows = times[is_kept], values[is_kept], rows[source]
            quality = None if quality is None else quality[source]
        times, values = (
            times.ravel(),
            without_marks(values.flatten(), self._form.missing, self._notes),
        )
        if quality is not None and quality.max(initial=0) > Quality.ESTIMATED:
            values[(quality == Quality.NOTHING_FLOWED) & np.isnan(values)] = 0
            if (is_invalid := (quality == Quality.INVALID) & ~np.isnan(values)).any():
                self._notes.append("Values that are flagged as invalid or missing are gaps.")
                values[is_invalid] = np.nan
        if np.isnan(values).all():
            return None
        points = self._timetable.points(times, values, rows)
        are_totals = bool(self._is_total[times[0]])
        flags = None if quality is None else quality[points.positions] == Quality.ESTIMATED
        return _Readings(about, points, values[points.positions], flags, are_totals)

    def _tracks(self, found: Sequence[_Readings]) -> Iterator[Track]:
        is_lone_midnight = len(self._timetable.walls) == 1 and self._timetable.whens[0].seconds == 0
        if self._timetable.is_daily and not (is_lone_midnight and self._form.period_minutes):
            yield from (tracks.too_long(readings.about, DAY) for readings in found)
            return
        are_counters = self._which_count(found)
        plain = [own for own, counts in zip(found, are_counters, strict=True) if not counts]
        made = [self._of_intervals(readings) for readings in plain]
        yield from made
        flows = {track.about.register.flow or "import" for track in made if track.value_count}
        for own in (own for own, counts in zip(found, are_counters, strict=True) if counts):
            if (own.about.register.flow or "import") in flows:
                continue  # The file has the energy of each interval as well.
            self._notes.append(f"{quote(own.about.label)} is read as a running counter.")
            # A row with a start and an end has the counter's state at its end.
            has_ends = self._timetable.has_ranges
            instants = own.points.instants + (own.points.stated if has_ends else 0)
            yield tracks.of_counter(own.about, instants, own.values, own.is_estimated, self._notes)

    def _which_count(self, found: Sequence[_Readings]) -> list[bool]:
        """Say which registers are running counters, by their titles and by their values."""
        titled = [own.about.register.is_counter for own in found]
        if self._form.values:
            is_mixed = any(titled) and not all(titled)
            return titled if is_mixed else [self._form.values == "counters"] * len(found)
        energies = [own.mwh for own in found]
        shapes: list[Shape] = ["load" if mwh is None else shape_of(mwh) for mwh in energies]
        if set(shapes) == {"flat"} and one_stands_still(
            [mwh for mwh in energies if mwh is not None]
        ):
            shapes[0] = "rising"
        has_counter = "counter" in shapes and not any(titled) and "load" not in shapes
        for own, shape, is_titled in zip(found, shapes, titled, strict=True):
            if (shape == "rising" and not is_titled and not has_counter) or (
                shape == "load" and all(titled) and own.about.scale()[1]
            ):
                raise own.about.fault(
                    "the values could be those of a running counter, or of each interval: set "
                    "values to counters or intervals"
                )
        return [
            (is_titled and own.may_count) or shape == "counter" or has_counter
            for own, shape, is_titled in zip(found, shapes, titled, strict=True)
        ]

    def _of_intervals(self, readings: _Readings) -> Track:
        about, points = readings.about, readings.points
        if readings.are_totals:
            return tracks.too_long(about, DAY)
        self._timetable.note_side(points)
        edges = self._spans(about, points)
        return tracks.of_intervals(
            about, edges, readings.values, readings.is_estimated, self._notes
        )

    def _spans(self, about: About, points: Points) -> tuple[Seconds, Seconds]:
        """A few rows do not show their step, so that they take the user's or the file's."""
        instants = points.instants
        if len(instants) >= _ROWS_THAT_SHOW_A_STEP or points.stated.any():
            try:
                return spans(points, self._notes)
            except InputError as error:
                if not self._form.period_minutes:
                    raise about.fault(f"{error}, or else set period_minutes") from None
        if not (step := 60 * (self._form.period_minutes or 0) or self._step):
            raise about.fault("one time does not show how long its interval is: set period_minutes")
        step = int(np.diff(instants).min(initial=step))
        return (instants - step, instants) if points.are_ends else (instants, instants + step)
