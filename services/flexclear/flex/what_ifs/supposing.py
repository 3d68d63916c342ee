"""Laying a what-if over a day, or refusing it with all its faults."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from pydantic_core import to_json

from flexclear.contracts.flex.clearing import Commitment
from flexclear.contracts.flex.what_if import ExtraInjection, NewWhatIf
from flexclear.core.errors import Fault, InputError, refuse, validated
from flexclear.core.grid.contingencies import step_faults
from flexclear.core.grid.switching import topology_faults
from flexclear.core.tables import TableFormat
from flexclear.core.tables.ids import known_id, unknown_connection
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids.table_kinds import CONNECTIONS, VersionModel
from flexclear.flex.real_time.changes import latest_schedule, latest_switching, read_changes

_REPLACED = ("contingencies", "single_outages", "contingency_limits", "switching_actions")


def supposed_day(day: GridDay, model: VersionModel, new: NewWhatIf) -> GridDay:
    """`model` is the version of the grid whose indices the day has."""
    fields = dict(day) | {
        name: given for name in _REPLACED if (given := vars(new)[name]) is not None
    }
    fields["grid"] = day.grid.with_fixed_taps() if new.fixed_taps else day.grid
    buses = {row.connection: row.bus for row in model.tables[CONNECTIONS.name]}
    faults = list(_in_field("injections", _injection_faults(new.injections, day, buses)))
    for field in ("contingencies", "switching_actions"):
        steps = vars(new)[field] or []
        faults += _in_field(field, step_faults(range(1, len(steps) + 1), steps, day.grid))
    try:
        table, columns = to_json(new.changes), model.connections.day_columns(day.horizon)
        changes = read_changes(table, day.grid, columns, TableFormat())
        fields["schedule"] = latest_schedule(day.schedule, [changes])
        fields["switching"] = latest_switching([day.switching, changes.switching])
        refuse(topology_faults(day.grid, fields["switching"], day.horizon))
    except InputError as error:
        faults += _in_field("changes", error.faults)
    field = "limits"
    try:
        fields[field] = new.limits.applied_to(day.limits)
        field = "contingency_limits"
        fields[field].applied_to(fields["limits"])
    except InputError as error:
        faults += (fault.model_copy(update={"field": field}) for fault in error.faults)
    refuse(faults)
    fields["commitments"] = [*day.commitments, *_commitments(new.injections, buses)]
    return GridDay(**fields)


def _in_field(field: str, faults: Iterable[Fault]) -> Iterator[Fault]:
    """Name the faults of a table's rows as those of a list in a JSON body, counted from 0."""
    for fault in faults:
        path = field, None if fault.row is None else fault.row - 1, fault.column
        name = ".".join(str(part) for part in path if part is not None)
        yield Fault(field=name, message=fault.message)


def _injection_faults(
    injections: Sequence[ExtraInjection], day: GridDay, connection_buses: dict[str, int]
) -> Iterator[Fault]:
    buses, horizon = set(day.grid.table("bus").rows), day.horizon
    for number, row in enumerate(injections, start=1):
        if (row.bus is None) == (row.connection is None):
            yield Fault(row=number, column="bus", message="give either a bus or a connection")
        elif row.connection is None and row.bus not in buses:
            yield Fault(row=number, column="bus", message=f"the grid has no bus {row.bus}")
        elif row.connection and not known_id(row.connection, connection_buses):
            message = unknown_connection(row.connection, bool(connection_buses))
            yield Fault(row=number, column="connection", message=message)
        last = row.to_period or row.period
        if row.period > horizon.period_count:
            yield Fault(row=number, column="period", message=horizon.lacks(row.period))
        elif last > horizon.period_count:
            yield Fault(row=number, column="to_period", message=horizon.lacks(last))
        elif last < row.period:
            yield Fault(row=number, column="to_period", message="is before period")


def _commitments(
    injections: Sequence[ExtraInjection], connection_buses: dict[str, int]
) -> list[Commitment]:
    injected: dict[tuple[int, int | None], complex] = defaultdict(complex)
    for row in injections:
        connection = row.connection and known_id(row.connection, connection_buses)
        bus = connection_buses[connection] if connection else row.bus
        for period in range(row.period, (row.to_period or row.period) + 1):
            injected[period, bus] += complex(row.p_mw, row.q_mvar)
    return [
        validated(Commitment, {"period": period, "bus": bus, "p_mw": mva.real, "q_mvar": mva.imag})
        for (period, bus), mva in injected.items()
    ]
