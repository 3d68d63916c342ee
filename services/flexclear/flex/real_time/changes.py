"""A table of real-time changes, and laying it over a schedule."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from flexclear.contracts.flex.real_time import Change
from flexclear.core.errors import Fault
from flexclear.core.grid.model import Grid
from flexclear.core.grid.renumbering import Renumbering
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.grid.switching import Switching
from flexclear.core.model import Model
from flexclear.core.tables import DayColumns, Table, TableFormat, read_table
from flexclear.core.tables.cells import MAX_ROWS
from flexclear.core.time import Horizon


class Changes(Model):
    powers: Schedule
    switching: list[Switching]

    @classmethod
    def none(cls) -> "Changes":
        return cls(powers=_schedule([]), switching=[])

    def without_powers(self) -> "Changes":
        return Changes(powers=_schedule([]), switching=self.switching)

    def renumbered(self, moved: Renumbering) -> "Changes":
        """Translate the changes into another version, without the elements that are gone."""
        switching = [
            row.model_copy(update={"index": index})
            for row in self.switching
            if (index := moved.index(row.element, row.index)) is not None
        ]
        return Changes(powers=moved.schedule(self.powers), switching=switching)


def read_changes(content: bytes, grid: Grid, day: DayColumns, form: TableFormat) -> Changes:
    """Read a table of changes. An empty body changes nothing."""
    check = partial(_faults, grid=grid, horizon=day.horizon)
    rows = read_table(content or b"[]", Change, form, check, day).rows
    cells = [(period, row) for row in rows for period in _periods(row)]
    powers = [
        (period, row.element, row.index, row.p_mw, row.q_mvar)
        for period, row in cells
        if row.p_mw is not None
    ]
    return Changes(
        powers=_schedule(powers),
        switching=[
            Switching(period=period, element=row.element, index=row.index, state=row.state)
            for period, row in cells
            if row.state
        ],
    )


def latest_switching(layers: Iterable[Iterable[Switching]]) -> list[Switching]:
    """Return the last state that any of these layers gives each element in each period."""
    rows = (row for layer in layers for row in layer)
    return list({(row.period, row.element, row.index): row for row in rows}.values())


def latest_schedule(schedule: Schedule, changes: Sequence[Changes]) -> Schedule:
    if not any(change.powers.period for change in changes):
        return schedule
    merged: dict[tuple[int, str, int], tuple[float, float | None]] = {}
    for part in (schedule, *(change.powers for change in changes)):
        keys = zip(part.period, part.element, part.index, strict=True)
        for key, p_mw, q_mvar in zip(keys, part.p_mw, part.q_mvar, strict=True):
            merged[key] = p_mw, merged[key][1] if q_mvar is None and key in merged else q_mvar
    return _schedule((*key, *merged[key]) for key in sorted(merged))


def _schedule(rows: Iterable[Sequence[object]]) -> Schedule:
    columns = list(zip(*rows, strict=True)) or [()] * len(Schedule.model_fields)
    return Schedule(**dict(zip(Schedule.model_fields, columns, strict=True)))


def _periods(row: Change) -> range:
    return range(row.period, (row.to_period or row.period) + 1)


def _faults(table: Table[Change], grid: Grid, horizon: Horizon) -> Iterator[Fault]:
    known = {name: set(grid.table(name).rows) for name in set(table.columns["element"])}
    last_period = horizon.period_count
    first_rows: dict[tuple[int, str, int, str], int] = {}
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        name = f"{row.element} {row.index}"
        if row.index not in known[row.element]:
            yield Fault(row=number, column="index", message=f"the grid has no {name}")
        if row.p_mw is None and (row.q_mvar is not None or row.state is None):
            message = "is needed with q_mvar" if row.q_mvar is not None else "or a state is needed"
            yield Fault(row=number, column="p_mw", message=message)
        if row.p_mw is not None and row.element not in INJECTION_SIGN:
            yield Fault(row=number, column="p_mw", message=f"a {row.element} has only a state")
        if not (periods := _periods(row)):
            yield Fault(row=number, column="to_period", message="is before period")
        elif periods[-1] > last_period:
            column = "period" if row.period > last_period else "to_period"
            yield Fault(row=number, column=column, message=horizon.lacks(getattr(row, column)))
            continue
        for column in (column for column in ("p_mw", "state") if getattr(row, column) is not None):
            cells = ((period, row.element, row.index, column) for period in periods)
            firsts = {first_rows.setdefault(cell, number) for cell in cells}
            if others := firsts - {number}:
                message = f"row {min(others)} already gives this for {name} in one of these periods"
                yield Fault(row=number, column=column, message=message)
        if len(first_rows) > MAX_ROWS:
            yield Fault(row=number, message=f"an update may change at most {MAX_ROWS:,} values")
            return
