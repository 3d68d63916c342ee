"""MATPOWER cases as grids.

Buses keep their numbers. Loads, generators and lines are counted from 0 in the file's order, as
pandapower's own converter counts them.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.grid.matlab import Matrix, run_script
from flexclear.core.grid.model import MAX_TABLE_ROWS, Grid, GridTable
from flexclear.core.grid.own_limits import reactive_warning

_BUS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_CAPABILITY = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_MAY_BE_INFINITE = "VMAX VMIN QMAX QMIN PMAX PMIN MBASE RATE_A RATE_B RATE_C ANGMIN ANGMAX"


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


# In the order in which MATPOWER's functions return them, which is not always column order.
_DECLARATIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(_BUS),
    "idx_brch": _numbered(_BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered(_GEN)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered(_CAPABILITY, 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_PV, _REFERENCE, ISOLATED = 2, 3, 4
_FREQUENCY_HZ = 50.0  # only turns susceptance into capacitance and back
_UNRATED = 99_999.0  # kA or MVA, for a rating of zero, which MATPOWER takes as unlimited
_DTYPES = {bool: "bool", int: "int64", float: "float64"}

Record = dict[str, float]


@dataclass(frozen=True)
class MatpowerCase:
    """A case after its statements have run, each row keyed by MATPOWER's column names."""

    name: str
    base_mva: float
    buses: list[Record]
    generators: list[Record]
    branches: list[Record]
    costs: list[list[float]]
    """These are the rows of `gencost`, if there is one."""


def is_matpower(text: str) -> bool:
    return bool(re.search(r"\w\.(bus|baseMVA)[ \t]*=", text)) and not text.lstrip().startswith("{")


def read_matpower(text: str) -> MatpowerCase:
    heading = re.search(r"^[ \t]*function[ \t]+(\w+)[ \t]*=[ \t]*(\w+)", text, re.MULTILINE)
    struct, name = heading.groups() if heading else ("mpc", "")
    variables = run_script(text, _DECLARATIONS)
    missing = [
        field
        for field in ("baseMVA", "bus", "gen", "branch")
        if f"{struct}.{field}" not in variables
    ]
    refuse(Fault(field=f"{struct}.{field}", message="is missing") for field in missing)
    base = variables[f"{struct}.baseMVA"]
    if base.size != 1 or not 0 < base.item() < 1e9:
        raise InputError(Fault(field=f"{struct}.baseMVA", message="should be a number above zero"))
    if (links := variables.get(f"{struct}.dcline")) is not None and links.size:
        raise InputError(Fault(field=f"{struct}.dcline", message="DC lines are not supported"))
    case = MatpowerCase(
        name,
        base.item(),
        _records("bus", variables[f"{struct}.bus"], _BUS.split()[:10], "ZONE", "VMAX", "VMIN"),
        _records("gen", variables[f"{struct}.gen"], _GEN.split()[:8], "PMAX", "PMIN"),
        _records("branch", variables[f"{struct}.branch"], _BRANCH.split(), "ANGMIN", "ANGMAX"),
        variables[f"{struct}.gencost"].tolist() if f"{struct}.gencost" in variables else [],
    )
    refuse(_reference_faults(case))
    return case


def from_matpower(text: str, enforce_q_lims: bool = False) -> tuple[Grid, list[str]]:
    case = read_matpower(text)
    unrated = sum(_rating(branch) is None for branch in case.branches)
    warning = f"{unrated} branches have no RATE_A, so their loading is not limited."
    grid, warnings = grid_of(case), [warning] if unrated else []
    holding = _holding_a_voltage(case, grid)
    if enforce_q_lims and holding:
        for column, name in (("min_q_mvar", "QMIN"), ("max_q_mvar", "QMAX")):
            mvar = [max(min(generator[name], 1e9), -1e9) for generator in holding]
            grid = grid.with_column("gen", column, mvar, "float64")
    elif any(min(-generator["QMIN"], generator["QMAX"]) < 9999 for generator in holding):
        warnings.append(reactive_warning("the generators"))
    return grid, warnings


def _holding_a_voltage(case: MatpowerCase, grid: Grid) -> list[Record]:
    """Return the generator behind each row of the table `gen`."""
    leaders = _leaders(case.generators)
    return [leaders[bus] for bus in grid.table("gen").column("bus")]


def _leaders(generators: list[Record]) -> dict[float, Record]:
    """Return each bus's first running generator, or its first if none runs."""
    leaders: dict[float, Record] = {}
    for generator in sorted(generators, key=lambda generator: generator["GEN_STATUS"] <= 0):
        leaders.setdefault(generator["GEN_BUS"], generator)
    return leaders


def grid_of(case: MatpowerCase) -> Grid:
    tables = _Tables()
    buses = {bus["BUS_I"]: bus for bus in case.buses}
    for bus in case.buses:
        _add_bus(tables, bus)
    _add_generators(tables, case.generators, buses)
    for branch in case.branches:
        ends = buses[branch["F_BUS"]], buses[branch["T_BUS"]]
        # MATPOWER drops such a branch, and pandapower would charge it from its other end.
        is_cut_off = any(end["BUS_TYPE"] == ISOLATED for end in ends)
        record = branch | {"BR_STATUS": 0.0} if is_cut_off else branch
        plain = branch["TAP"] in (0, 1) and not branch["SHIFT"] and _kv(ends[0]) == _kv(ends[1])
        (_add_line if plain else _add_transformer)(tables, record, *ends, case.base_mva)
    return Grid(
        name=case.name,
        format_version="3.1.0",
        sn_mva=case.base_mva,
        f_hz=_FREQUENCY_HZ,
        options={},
        tables=tables.finish([int(number) for number in buses]),
    )


def _records(name: str, matrix: Matrix, columns: list[str], *optional: str) -> list[Record]:
    if not matrix.size:
        return []
    if matrix.shape[1] < len(columns) or len(matrix) > MAX_TABLE_ROWS:
        message = f"needs at least {len(columns)} columns, and at most {MAX_TABLE_ROWS:,} rows"
        raise InputError(Fault(field=name, message=message))
    records = [dict(zip([*columns, *optional], row, strict=False)) for row in matrix.tolist()]
    refuse(
        Fault(field=name, row=number, column=column, message=f"{value} is not a usable number")
        for number, record in enumerate(records, start=1)
        for column, value in record.items()
        if not (abs(value) < 1e15 or (column in _MAY_BE_INFINITE.split() and not math.isnan(value)))
    )
    return records


def _reference_faults(case: MatpowerCase) -> Iterator[Fault]:
    numbers: set[float] = set()
    for row, bus in enumerate(case.buses, start=1):
        number = bus["BUS_I"]
        if number in numbers or number % 1 or not 0 <= number < 2**31:
            message = f"{number:g} is repeated, negative or not whole"
            yield Fault(field="bus", row=row, column="BUS_I", message=message)
        if bus["BUS_TYPE"] not in (1, 2, 3, 4):
            yield Fault(field="bus", row=row, column="BUS_TYPE", message="should be 1, 2, 3 or 4")
        numbers.add(number)
    for name, records in (("gen", case.generators), ("branch", case.branches)):
        for row, record in enumerate(records, start=1):
            for column in ("GEN_BUS", "F_BUS", "T_BUS"):
                if column in record and record[column] not in numbers:
                    message = f"there is no bus {record[column]:g}"
                    yield Fault(field=name, row=row, column=column, message=message)


class _Tables:
    def __init__(self) -> None:
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def add(self, table: str, **cells: object) -> None:
        self.rows[table].append({"name": None, "type": None, "in_service": True} | cells)

    def add_shunt(self, bus: Record, p_mw: float, q_mvar: float) -> None:
        place = {"bus": int(bus["BUS_I"]), "vn_kv": _kv(bus)}
        self.add("shunt", **place, p_mw=p_mw, q_mvar=q_mvar, step=1.0, max_step=1)

    def finish(self, bus_numbers: list[int]) -> dict[str, GridTable]:
        return {
            name: GridTable(
                rows=bus_numbers if name == "bus" else list(range(len(rows))),
                columns={column: [row[column] for row in rows] for column in rows[0]},
                dtypes={
                    column: _DTYPES.get(type(value), "object") for column, value in rows[0].items()
                },
            )
            for name, rows in self.rows.items()
        }


def _kv(bus: Record) -> float:
    return bus["BASE_KV"] or 1.0  # cases that are purely per unit leave it at zero


def _rating(branch: Record) -> float | None:
    return branch["RATE_A"] if 0 < branch["RATE_A"] < 1e15 else None


def _add_bus(tables: _Tables, bus: Record) -> None:
    ends = {"min_vm_pu": bus.get("VMIN", 0.0), "max_vm_pu": bus.get("VMAX", 0.0)}
    band = {end: pu if abs(pu) < 1e15 else 0.0 for end, pu in ends.items()}
    tables.add("bus", vn_kv=_kv(bus), type="b", in_service=bus["BUS_TYPE"] != ISOLATED, **band)
    place = {"bus": int(bus["BUS_I"]), "scaling": 1.0}
    if bus["PD"] < 0:
        tables.add("sgen", **place, p_mw=-bus["PD"], q_mvar=-bus["QD"])
    elif bus["PD"] or bus["QD"]:
        constant_power = {f"const_{kind}_{part}_percent": 0.0 for kind in "zi" for part in "pq"}
        tables.add("load", **place, **constant_power, p_mw=bus["PD"], q_mvar=bus["QD"])
    if bus["GS"] or bus["BS"]:
        tables.add_shunt(bus, bus["GS"], -bus["BS"])


def _add_generators(tables: _Tables, generators: list[Record], buses: dict[float, Record]) -> None:
    """A bus's first running generator holds its voltage; the others inject what the file says."""
    leaders = _leaders(generators)
    roles = _bus_roles(buses, leaders)
    for generator in generators:
        bus = buses[generator["GEN_BUS"]]
        place = {"bus": int(bus["BUS_I"]), "in_service": generator["GEN_STATUS"] > 0}
        power = {"p_mw": generator["PG"], "scaling": 1.0}
        role = roles[bus["BUS_I"]] if leaders[bus["BUS_I"]] is generator else None
        voltage = {"vm_pu": generator["VG"], "slack_weight": float(role == _REFERENCE)}
        if role == _REFERENCE:
            tables.add("ext_grid", **place, **voltage, va_degree=bus["VA"])
        elif role == _PV:
            unlimited = {"min_q_mvar": -1e9, "max_q_mvar": 1e9, "sn_mva": _UNRATED}
            tables.add("gen", **place, **power, **voltage, **unlimited, slack=False)
        else:
            tables.add("sgen", **place, **power, q_mvar=generator["QG"])


def _bus_roles(buses: dict[float, Record], leaders: dict[float, Record]) -> dict[float, float]:
    """As in MATPOWER, the first PV bus stands in if no reference bus has a running generator."""
    roles = {number: bus["BUS_TYPE"] for number, bus in buses.items()}
    running = [bus for bus in buses if bus in leaders and leaders[bus]["GEN_STATUS"] > 0]
    held = [bus for bus in running if roles[bus] == _PV]
    if held and all(roles[bus] != _REFERENCE for bus in running):
        roles[held[0]] = _REFERENCE
    return roles


def _add_line(tables: _Tables, branch: Record, start: Record, end: Record, base: float) -> None:
    base_ohm, rating = _kv(end) ** 2 / base, _rating(branch)
    tables.add(
        "line",
        from_bus=int(start["BUS_I"]),
        to_bus=int(end["BUS_I"]),
        length_km=1.0,
        r_ohm_per_km=branch["BR_R"] * base_ohm,
        x_ohm_per_km=branch["BR_X"] * base_ohm,
        c_nf_per_km=branch["BR_B"] / base_ohm / (2 * math.pi * _FREQUENCY_HZ) * 1e9,
        g_us_per_km=0.0,
        max_i_ka=rating / _kv(end) / math.sqrt(3) if rating else _UNRATED,
        df=1.0,
        parallel=1,
        in_service=branch["BR_STATUS"] > 0,
    )


def _add_transformer(
    tables: _Tables, branch: Record, start: Record, end: Record, base: float
) -> None:
    """The tap is at the from end, so that end is `hv_bus` whichever voltage is higher."""
    rating, tap = _rating(branch) or _UNRATED, branch["TAP"] or 1.0
    percent = 100 * rating / base
    tables.add(
        "trafo",
        hv_bus=int(start["BUS_I"]),
        lv_bus=int(end["BUS_I"]),
        sn_mva=rating,
        vn_hv_kv=_kv(start),
        vn_lv_kv=_kv(end),
        vk_percent=math.copysign(math.hypot(branch["BR_R"], branch["BR_X"]), branch["BR_X"])
        * percent,
        vkr_percent=branch["BR_R"] * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch["SHIFT"],
        tap_changer_type="Ratio",
        tap_side="hv",
        tap_neutral=0.0,
        tap_pos=math.copysign(1.0, tap - 1),
        tap_step_percent=abs(tap - 1) * 100,
        tap_step_degree=0.0,
        tap_dependency_table=False,
        df=1.0,
        parallel=1,
        in_service=branch["BR_STATUS"] > 0,
    )
    if branch["BR_B"] and branch["BR_STATUS"] > 0:  # pandapower's transformers have no charging
        tables.add_shunt(start, 0.0, -branch["BR_B"] / 2 * base / tap**2)
        tables.add_shunt(end, 0.0, -branch["BR_B"] / 2 * base)
