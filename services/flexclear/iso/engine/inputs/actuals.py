"""What the renewables could really make, as the operator posts it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from flexclear.contracts.iso.system import ActualRow
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.model import Model
from flexclear.core.tables import Table
from flexclear.iso.engine.case import CommitmentCase


class Actuals(Model):
    first_period: int
    last_period: int
    mw: dict[str, list[float]]
    """By renewable, over these periods. Those not named have their forecast."""


def actuals_of(table: Table[ActualRow], case: CommitmentCase, first_period: int) -> Actuals:
    """Renewables that have scenarios need a value in each period, up to the last that is given."""
    renewables = {plant.id for plant in case.renewables}
    uncertain = {name for scenario in case.scenarios for name in scenario.available_mw}
    given: dict[str, dict[int, float]] = defaultdict(dict)

    def row_faults() -> Iterator[Fault]:
        for number, row in zip(table.row_numbers, table.rows, strict=True):
            fault = partial(Fault, row=number)
            if row.id not in renewables:
                yield fault(column="id", message=f"there is no renewable {quote(row.id)}")
            if row.period > case.periods:
                yield fault(column="period", message=case.lacks(row.period))
            elif row.period < first_period:
                yield fault(column="period", message="has been dispatched already")
            elif row.period in given[row.id]:
                yield fault(column="period", message="an earlier row gives this already")
            given[row.id][row.period] = row.mw

    refuse([*table.faults, *row_faults()])
    if not given:
        raise InputError("the table has no values")
    periods = range(first_period, max(table.columns["period"]) + 1)
    names = sorted({*given, *uncertain})
    refuse(
        Fault(column="period", message=f"{quote(name)} has no row for period {min(missing)}")
        for name in names
        if (missing := set(periods) - given[name].keys())
    )
    mw = {name: [given[name][period] for period in periods] for name in names}
    return Actuals(first_period=first_period, last_period=periods[-1], mw=mw)
