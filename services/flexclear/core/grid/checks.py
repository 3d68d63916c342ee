"""What a grid must satisfy before a power flow can mean anything."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from flexclear.core.errors import MAX_FAULTS, Fault, quote
from flexclear.core.grid.model import BRANCHES, MAX_BUSES, TRANSFORMERS, Grid, GridTable


@dataclass(frozen=True)
class Schema:
    """A schema has the columns of a table that a power flow needs, as space-separated names."""

    buses: str = "bus"
    numbers: str = ""
    positive: str = ""
    flags: str = "in_service"


_PHASES = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling"
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"
SCHEMAS = {
    "bus": Schema(buses="", positive="vn_kv"),
    "ext_grid": Schema(numbers="va_degree", positive="vm_pu"),
    "gen": Schema(numbers="p_mw scaling", positive="vm_pu", flags="in_service slack"),
    "load": Schema(numbers="p_mw q_mvar scaling"),
    "sgen": Schema(numbers="p_mw q_mvar scaling"),
    "storage": Schema(numbers="p_mw q_mvar scaling"),
    "motor": Schema(
        numbers="pn_mech_mw loading_percent scaling", positive="cos_phi efficiency_percent"
    ),
    "asymmetric_load": Schema(numbers=_PHASES),
    "asymmetric_sgen": Schema(numbers=_PHASES),
    "shunt": Schema(numbers="p_mw q_mvar step"),
    "ward": Schema(numbers=_WARD),
    "xward": Schema(numbers=f"{_WARD} r_ohm x_ohm", positive="vm_pu"),
    "line": Schema(
        buses="from_bus to_bus",
        numbers="r_ohm_per_km x_ohm_per_km c_nf_per_km",
        positive="length_km max_i_ka df parallel",
    ),
    "trafo": Schema(
        buses="hv_bus lv_bus",
        numbers="vk_percent vkr_percent pfe_kw i0_percent shift_degree",
        positive="sn_mva vn_hv_kv vn_lv_kv df parallel",
    ),
    "trafo3w": Schema(
        buses="hv_bus mv_bus lv_bus",
        numbers="vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent "
        "vkr_lv_percent pfe_kw i0_percent",
        positive="sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
    ),
    "impedance": Schema(
        buses="from_bus to_bus", numbers="rft_pu xft_pu rtf_pu xtf_pu", positive="sn_mva"
    ),
    "dcline": Schema(
        buses="from_bus to_bus", numbers="p_mw loss_percent loss_mw", positive="vm_from_pu vm_to_pu"
    ),
    "switch": Schema(flags="closed"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""A switch's `et` says which table its `element` points into."""

_SERIES_IMPEDANCE = {
    "line": [("r_ohm_per_km", "x_ohm_per_km")],
    "trafo": [("vkr_percent", "vk_percent")],
    "trafo3w": [(f"vkr_{side}_percent", f"vk_{side}_percent") for side in ("hv", "mv", "lv")],
    "impedance": [("rft_pu", "xft_pu")],
    "xward": [("r_ohm", "x_ohm")],
}


def grid_faults(grid: Grid) -> list[Fault]:
    if not 0 < (count := len(grid.table("bus").rows)) <= MAX_BUSES:
        return [Fault(message=f"a grid needs from 1 to {MAX_BUSES:,} buses, not {count:,}")]
    cells = chain.from_iterable(_cell_faults(grid, name) for name in grid.tables if name in SCHEMAS)
    return list(islice(cells, MAX_FAULTS)) or [
        *_switch_faults(grid),
        *_impedance_faults(grid),
        *_tap_table_faults(grid),
        *_infeed_faults(grid),
    ]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e100


def stand_ins(name: str, table: GridTable) -> Iterator[tuple[int, dict[str, float]]]:
    """Yield a position and harmless parameters for each branch that cannot be put into service.

    pandapower computes with those of a branch that is out of service too.
    """
    if name not in BRANCHES:
        return
    numbers, positive = SCHEMAS[name].numbers.split(), SCHEMAS[name].positive.split()
    series, cells = _SERIES_IMPEDANCE[name], table.columns
    harmless = dict.fromkeys(numbers, 0.0) | dict.fromkeys([*positive, *dict(series).values()], 1.0)
    for at, used in enumerate(cells["in_service"]):
        if not used and (
            not all(is_number(cells[column][at]) for column in harmless)
            or any(cells[column][at] <= 0 for column in positive)
            or any(
                _series_problem(name, pair, *(cells[field][at] for field in pair))
                for pair in series
            )
        ):
            yield at, harmless


def _fault(table: str, index: int, column: str, message: str) -> Fault:
    return Fault(field=f"{table} {index}", column=column, message=message)


def _cell_faults(grid: Grid, name: str) -> Iterator[Fault]:
    table, schema, buses = grid.table(name), SCHEMAS[name], set(grid.table("bus").rows)
    everywhere = [True] * len(table.rows)
    # A branch that is out of service never enters the equations, whatever its parameters.
    in_use = table.column("in_service") if name in BRANCHES else everywhere
    rules: list[tuple[str, list[Any], Callable[[Any], bool], str]] = [
        (
            schema.buses,
            everywhere,
            lambda cell: is_number(cell) and cell in buses,
            "a bus of the grid",
        ),
        (schema.numbers, in_use, is_number, "a number"),
        (schema.positive, in_use, lambda cell: is_number(cell) and cell > 0, "a number above zero"),
        (schema.flags, everywhere, lambda cell: cell in (True, False), "true or false"),
    ]
    for columns, applies, holds, expected in rules:
        for column in columns.split():
            if column not in table.columns:
                yield Fault(field=name, column=column, message="the column is missing")
                continue
            for index, value, used in zip(table.rows, table.columns[column], applies, strict=True):
                if used and not holds(value):
                    found = "empty" if value is None else quote(value)
                    yield _fault(name, index, column, f"should be {expected}, not {found}")


def _switch_faults(grid: Grid) -> Iterator[Fault]:
    switches = grid.table("switch")
    targets = {kind: grid.table(name).positions() for kind, name in SWITCHED.items()}
    for index, bus, kind, element in _rows(switches, "bus", "et", "element"):
        if kind not in SWITCHED:
            yield _fault("switch", index, "et", f"should be b, l, t or t3, not {quote(kind)}")
            continue
        name, at = SWITCHED[kind], targets[kind].get(element)
        ends = [grid.table(name).column(column) for column in SCHEMAS[name].buses.split()]
        if at is None:
            yield _fault("switch", index, "element", f"there is no {name} {quote(element)}")
        elif ends and bus not in [end[at] for end in ends]:
            yield _fault("switch", index, "bus", f"{name} {element} does not end at bus {bus}")


def _impedance_faults(grid: Grid) -> Iterator[Fault]:
    for name, pairs in _SERIES_IMPEDANCE.items():
        for columns in pairs:
            for index, used, real, other in _rows(grid.table(name), "in_service", *columns):
                if used and (problem := _series_problem(name, columns, real, other)):
                    yield _fault(name, index, *problem)


def _series_problem(
    name: str, columns: tuple[str, str], real: float, other: float
) -> tuple[str, str] | None:
    """Return the column that is wrong in a series impedance and the reason, if any is."""
    if real == other == 0:
        return columns[1], "the impedance is zero; join the buses with a closed switch instead"
    if name in TRANSFORMERS and abs(real) > abs(other):
        return columns[0], f"cannot exceed {columns[1]}"
    return None


def _tap_table_faults(grid: Grid) -> Iterator[Fault]:
    """For a missing step pandapower would take a ratio of 1, a shift of 1 degree and 1 percent."""
    listed = _rows(grid.table("trafo_characteristic_table"), "id_characteristic", "step")
    steps = {
        (characteristic, step)
        for _, characteristic, step in listed
        if is_number(characteristic) and is_number(step)
    }
    columns = "in_service", "tap_dependency_table", "id_characteristic_table", "tap_pos"
    for name in TRANSFORMERS:
        for index, used, has_table, characteristic, step in _rows(grid.table(name), *columns):
            if used and has_table and (characteristic, step) not in steps:
                lack = f"has no step {quote(step)} for the characteristic {quote(characteristic)}"
                yield _fault(name, index, "tap_pos", f"trafo_characteristic_table {lack}")


def has_infeed(grid: Grid) -> bool:
    live = {index for index, used in _rows(grid.table("bus"), "in_service") if used}
    infeeds = [bus for _, bus, used in _rows(grid.table("ext_grid"), "bus", "in_service") if used]
    slack_generators = _rows(grid.table("gen"), "bus", "in_service", "slack")
    infeeds += [bus for _, bus, used, slack in slack_generators if used and slack]
    return not live.isdisjoint(infeeds)


def _infeed_faults(grid: Grid) -> Iterator[Fault]:
    if not has_infeed(grid):
        yield Fault(message="the grid has no infeed: no ext_grid or slack generator is in service")


def _rows(table: GridTable, *columns: str) -> Iterator[tuple[Any, ...]]:
    return zip(table.rows, *map(table.column, columns), strict=True)
