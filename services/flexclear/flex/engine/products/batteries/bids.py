"""What can be wrong with a table of batteries."""

from collections.abc import Collection, Iterator, Sequence

from flexclear.contracts.flex.clearing import BatteryTerms
from flexclear.core.errors import Fault, repeated_ids
from flexclear.core.time import Horizon

MAX_BATTERIES = 2_000
"""Each has two offers in every period, and all of them are in every linear program."""


def battery_faults(
    rows: Sequence[int | None],
    ids: Sequence[str],
    batteries: Sequence[BatteryTerms],
    horizon: Horizon,
    buses: Collection[int] | None = None,
) -> Iterator[Fault]:
    """Yield what is wrong between a battery's fields, or between it and its day or grid."""
    if len(batteries) > MAX_BATTERIES:
        yield Fault(message=f"a case may have at most {MAX_BATTERIES:,} batteries")
        return
    yield from repeated_ids(rows, ids)
    for row, battery in zip(rows, batteries, strict=True):
        if buses is not None and battery.bus not in buses:
            yield Fault(row=row, column="bus", message=f"the grid has no bus {battery.bus}")
        if battery.start_mwh > battery.energy_mwh:
            message = f"is more than the {battery.energy_mwh:g} MWh that the battery can hold"
            yield Fault(row=row, column="start_mwh", message=message)
        for column in ("from_period", "to_period"):
            if (period := getattr(battery, column) or 1) > horizon.period_count:
                yield Fault(row=row, column=column, message=horizon.lacks(period))
        if battery.to_period and (battery.from_period or 1) > battery.to_period:
            yield Fault(row=row, column="to_period", message="is before from_period")
