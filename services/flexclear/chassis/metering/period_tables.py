"""A table of resources, periods and MW, as postings."""

from datetime import date

import numpy as np

from flexclear.chassis.metering.postings import Directory, Posted, Posting
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.spans import Span
from flexclear.contracts.settlement import MeterRow
from flexclear.core.errors import Fault, InputError
from flexclear.core.tables import Table
from flexclear.core.time import Horizon


def posted_table(directory: Directory, horizon: Horizon, table: Table[MeterRow]) -> Posted:
    """Return one posting for each resource and day."""
    if all(mw is None for mw in table.columns["mw"]) and not table.faults:
        raise InputError("the table has no row with a value in the column mw")
    days = {day: _Day(horizon, day or horizon.day) for day in set(table.columns["day"])}
    cells: dict[tuple[Resource, date], dict[int, tuple[int, float | None]]] = {}
    found: dict[tuple[str, date], dict[int, tuple[int, float | None]]] = {}
    faults: list[Fault] = []
    columns = (table.columns[name] for name in ("resource", "day", "period", "mw"))
    for row, name, day, period, mw in zip(table.row_numbers, *columns, strict=True):
        if (key := (name, days[day].date)) not in found:
            try:
                found[key] = cells.setdefault((directory.find(*key), key[1]), {})
            except (LookupError, ValueError) as error:
                faults.append(Fault(row=row, column="resource", message=str(error)))
                continue
        if period > days[day].periods:
            faults.append(Fault(row=row, column="period", message=days[day].horizon.lacks(period)))
        elif (first := found[key].setdefault(period, (row, mw))[0]) != row:
            message = f"row {first} gives this value already"
            faults.append(Fault(row=row, column="period", message=message))
    by_date = {day.date: day for day in days.values()}
    postings = [by_date[day].posting(resource, own) for (resource, day), own in cells.items()]
    return Posted(
        postings=[posting for posting in postings if posting.is_given.any()],
        timezone=horizon.timezone,
        count=sum(mw is not None for own in cells.values() for _, mw in own.values()),
        faults=[*table.faults, *table.as_written(faults)],
        as_written=table.as_written,
    )


class _Day:
    def __init__(self, horizon: Horizon, day: date) -> None:
        self.date, self.horizon = day, horizon.model_copy(update={"day": day})
        self.periods, self._first_period = self.horizon.period_count, Span.of(self.horizon, 1)

    def posting(self, resource: Resource, cells: dict[int, tuple[int, float | None]]) -> Posting:
        first, step = self._first_period
        rows, mw = np.zeros(self.periods, np.intp), np.full(self.periods, np.nan)
        for period, (row, value) in cells.items():
            rows[period - 1], mw[period - 1] = row, np.nan if value is None else value
        return Posting(resource, Curve.of(first, mw.repeat(step)), rows.repeat(step), step=step)
