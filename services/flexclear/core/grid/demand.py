"""Demand that no schedule moves."""

from collections.abc import Callable, Iterator

from flexclear.core.grid.model import Grid

_MW: dict[str, tuple[str, Callable[..., float]]] = {
    "motor": (
        "pn_mech_mw loading_percent efficiency_percent scaling",
        lambda mw, loading, efficiency, scaling: mw * loading / efficiency * scaling,
    ),
    "asymmetric_load": (
        "p_a_mw p_b_mw p_c_mw scaling",
        lambda p_a, p_b, p_c, scaling: (p_a + p_b + p_c) * scaling,
    ),
    "ward": ("ps_mw pz_mw", lambda constant, impedance: constant + impedance),
    "xward": ("ps_mw pz_mw", lambda constant, impedance: constant + impedance),
}


def fixed_demand(grid: Grid) -> Iterator[tuple[str, int, int, float]]:
    """Yield the table, index, bus and MW of each unscheduled consumer that is in service."""
    for name, (columns, power) in _MW.items():
        table = grid.table(name)
        cells = map(table.column, ("bus", "in_service", *columns.split()))
        for index, bus, in_service, *values in zip(table.rows, *cells, strict=True):
            if in_service and (mw := power(*values)) > 0:
                yield name, index, bus, mw
