"""pandapower's JSON format, read and written as plain data.

pandapower's own `from_json` imports and builds whatever objects a file names, so it never sees an
upload. Only the tables that a power flow reads are parsed here.
"""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from flexclear.core.errors import Fault, InputError, listing, quote, refuse
from flexclear.core.files.documents import parse_json
from flexclear.core.grid.checks import SCHEMAS, is_number
from flexclear.core.grid.model import (
    MAX_TABLE_ROWS,
    TRANSFORMERS,
    Characteristic,
    Grid,
    GridTable,
    TapController,
)
from flexclear.core.grid.pandapower_objects import (
    characteristic_in,
    characteristic_object,
    controller_columns,
    controllers_in,
)

_LOOKUP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
_UNSUPPORTED_TABLES = ("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc")
_CONTAINERS = {"pandas", "geopandas", "numpy", "pandapower", "shapely", "geojson", "networkx"}
_BUILTINS = {"tuple", "set", "frozenset", "complex"}
_DTYPE = re.compile(r"bool|boolean|object|float(32|64)|u?int(8|16|32|64)|Int64")

# Options that change the grid's equations, with the values that the optimiser can follow.
_OPTIONS: dict[str, tuple[object, ...]] = {
    "calculate_voltage_angles": (True, False, "auto"),
    "consider_line_temperature": (True, False),
    "neglect_open_switch_branches": (True, False),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "trafo_model": ("t", "pi"),
    "voltage_depend_loads": (True, False),
    "distributed_slack": (False,),
    "enforce_p_lims": (False,),
    "enforce_q_lims": (True, False),
    "switch_rx_ratio": (2,),
    "tdpf": (False,),
    "trafo_loading": ("current",),
}


def from_pandapower_json(text: str) -> tuple[Grid, list[str]]:
    net = _net(parse_json(text))
    refuse(_foreign_objects(net))
    tables = {
        name: table
        for name in (*SCHEMAS, *_LOOKUP_TABLES, *_UNSUPPORTED_TABLES)
        if net.get(name) is not None and (table := _table(name, net[name])).rows
    }
    if "bus" in tables and _has_rows(net.get("bus_geodata")):
        tables["bus"] = _with_places(tables["bus"], net["bus_geodata"])
    options = net.get("user_pf_options")
    options = options if isinstance(options, dict) else {}
    options = {name: value for name, value in options.items() if name in _OPTIONS}
    refuse(_unsupported(tables, options))
    controllers, warnings = _controllers(net.get("controller"))
    grid = Grid(
        name=str(_cell(net["name"]) or "") if isinstance(net.get("name"), str) else "",
        format_version=_format_version(net),
        sn_mva=_positive(net, "sn_mva", 1.0),
        f_hz=_positive(net, "f_hz", 50.0),
        options=options,
        tables={name: table for name, table in tables.items() if name not in _UNSUPPORTED_TABLES},
        tap_controllers=controllers,
        characteristics=_characteristics(net.get("characteristic"), tables),
    )
    if _has_rows(net.get("q_capability_curve_table")):
        warnings.append("Capability curves are not used: give min_q_mvar and max_q_mvar instead.")
    return grid, warnings


def to_pandapower_json(grid: Grid) -> bytes:
    """Write a file that pandapower opens, and that reads back as the same grid."""
    net: dict[str, object] = {name: _frame(table) for name, table in grid.tables.items()}
    net |= {"name": grid.name, "sn_mva": grid.sn_mva, "f_hz": grid.f_hz}
    net |= {"version": grid.format_version, "format_version": grid.format_version}
    net["user_pf_options"] = grid.options
    if grid.tap_controllers:
        columns = controller_columns(grid.tap_controllers)
        rows = list(range(len(columns["object"])))
        net["controller"] = _frame(
            GridTable(rows=rows, columns=columns, dtypes={"level": "object"})
        )
    if curves := grid.characteristics:
        columns = {"object": [characteristic_object(curve) for curve in curves]}
        net["characteristic"] = _frame(
            GridTable(rows=[curve.index for curve in curves], columns=columns)
        )
    document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": net}
    return json.dumps(document, indent=1).encode()


def _net(document: Any) -> dict[str, Any]:
    if isinstance(document, dict) and "_class" in document:
        if document["_class"] != "pandapowerNet":
            raise InputError(_naming(document))
        document = document.get("_object")
    if isinstance(document, str):
        document = parse_json(document)
    if not isinstance(document, dict) or "bus" not in document:
        raise InputError("this JSON is not a pandapower grid: it has no bus table")
    return document


def _naming(value: dict[str, Any]) -> str:
    name = quote(f"{value.get('_module')}.{value.get('_class')}")
    return f"the file names the Python object {name}; only plain tables are read"


def _foreign_objects(net: dict[str, Any]) -> Iterator[Fault]:
    for name, value in net.items():
        if isinstance(value, dict) and "_module" in value and not _is_container(value):
            yield Fault(field=quote(name), message=_naming(value))


def _is_container(value: dict[str, Any]) -> bool:
    """Say whether pandapower itself stores data this way. It is parsed or skipped, never built."""
    module = str(value.get("_module")).partition(".")[0]
    return module in _CONTAINERS or (module == "builtins" and str(value.get("_class")) in _BUILTINS)


def _split(frame: Any) -> Any:
    """Return the `columns`, `index` and `data` of a DataFrame, or None for anything else."""
    if not isinstance(frame, dict) or frame.get("_class") != "DataFrame":
        return None
    content = frame.get("_object")
    return parse_json(content) if isinstance(content, str) else content


def _has_rows(frame: Any) -> bool:
    with suppress(InputError):
        return isinstance(split := _split(frame), dict) and bool(split.get("index"))
    return False


def _table(name: str, frame: Any) -> GridTable:
    try:
        match _split(frame):
            case {"columns": list(titles), "index": list(index), "data": list(rows)}:
                _check_shape(titles, index, rows)
            case _:
                raise InputError("not a table in pandapower's format")
        columns = {str(title): [_cell(row[at]) for row in rows] for at, title in enumerate(titles)}
    except InputError as error:
        raise InputError(Fault(field=name, message=str(error))) from None
    stated = frame.get("dtype") if isinstance(frame.get("dtype"), dict) else {}
    dtypes = {title: stated[title] for title in columns if _DTYPE.fullmatch(str(stated.get(title)))}
    return GridTable(rows=index, columns=columns, dtypes=dtypes)


def _rows_with_objects(frame: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield each row's index and its raw cells. A table that cannot be read has one empty row."""
    if not _has_rows(frame):
        return
    try:
        split = _split(frame)
        _check_shape(split["columns"], split["index"], split["data"])
    except (InputError, KeyError, TypeError):
        yield 0, {}
        return
    for index, cells in zip(split["index"], split["data"], strict=True):
        yield index, dict(zip(map(str, split["columns"]), cells, strict=True))


def _controllers(frame: Any) -> tuple[list[TapController], list[str]]:
    """Return the tap controllers that are in service, and warnings of what is not followed."""
    controllers, others = [], []
    for index, row in _rows_with_objects(frame):
        try:
            controllers += controllers_in(row, index) if row.get("in_service", True) else []
        except ValueError as error:
            others.append(str(error))
    warning = (
        f"These controllers are left out, so what they would move stays as the tables give it: "
        f"{listing(others)}."
    )
    return controllers, [warning] if others else []


def _characteristics(frame: Any, tables: dict[str, GridTable]) -> list[Characteristic]:
    """Return the curves that the transformers with `tap_dependent_impedance` name."""
    wanted = {
        index
        for table in (tables[name] for name in TRANSFORMERS if name in tables)
        for column, cells in table.columns.items()
        if column.endswith("_percent_characteristic")
        for is_used, index in zip(table.column("tap_dependent_impedance"), cells, strict=True)
        if is_used and is_number(index)
    }
    objects, curves = dict(_rows_with_objects(frame)) if wanted else {}, []
    for index in sorted(wanted):
        try:
            curves.append(characteristic_in(int(index), objects[index]["object"]))
        except (KeyError, ValueError):
            message = (
                "is missing, or is no linear, quadratic, cubic or Pchip curve of rising points"
            )
            raise InputError(Fault(field=f"characteristic {index:g}", message=message)) from None
    if not curves and any(
        any(table.column("tap_dependent_impedance")) for table in tables.values()
    ):
        message = "no transformer with tap_dependent_impedance names a spline characteristic"
        raise InputError(Fault(field="characteristic", message=message))
    return curves


def _with_places(buses: GridTable, geodata: Any) -> GridTable:
    """pandapower 2 has a table of its own for what version 3 keeps in the column `geo`."""
    with suppress(InputError):  # they only serve the drawing
        table = _table("bus_geodata", geodata)
        places = zip(table.rows, table.column("x"), table.column("y"), strict=True)
        points = {bus: json.dumps({"coordinates": xy, "type": "Point"}) for bus, *xy in places}
        columns = {"geo": [points.get(bus) for bus in buses.rows]} | buses.columns
        return buses.model_copy(update={"columns": columns})
    return buses


def _check_shape(titles: list[Any], index: list[Any], rows: list[Any]) -> None:
    if len(index) > MAX_TABLE_ROWS:
        raise InputError(f"a table may have at most {MAX_TABLE_ROWS:,} rows")
    if len(rows) != len(index) or any(
        type(row) is not list or len(row) != len(titles) for row in rows
    ):
        raise InputError("the rows do not match the columns and the index")
    if not all(type(row) is int and 0 <= row < 2**31 for row in index):
        raise InputError("the index should be whole numbers from 0 to 2,147,483,647")
    if len(set(index)) < len(index):
        raise InputError("two rows have the same index")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # JSON can spell half a surrogate pair
    if isinstance(value, dict) and "_module" in value:
        if not _is_container(value):
            raise InputError(_naming(value))
        if value["_module"] == "numpy":
            with suppress(InputError):
                return _cell(parse_json(str(value.get("_object")).lower()))
    elif isinstance(value, dict) and "coordinates" in value:
        return json.dumps(value)
    return None if isinstance(value, dict | list) else value


def _positive(net: dict[str, Any], name: str, default: float) -> float:
    value = _cell(net.get(name, default))
    if not (is_number(value) and value > 0):
        raise InputError(Fault(field=name, message="should be a number above zero"))
    return float(value)


def _format_version(net: dict[str, Any]) -> str:
    stated = [str(net[key]) for key in ("format_version", "version") if key in net]
    found = [re.match(r"(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?", version) for version in stated]
    version = min((tuple(map(int, match.groups("0"))) for match in found if match), default=(0,))
    if version[0] not in (2, 3):
        named = quote(stated[0]) if stated else "no version"
        raise InputError(f"files of pandapower 2 and 3 are read, and this one states {named}")
    return ".".join(map(str, version))


def _unsupported(tables: dict[str, GridTable], options: dict[str, Any]) -> Iterator[Fault]:
    for name, table in tables.items():
        if name in _UNSUPPORTED_TABLES and any(table.column("in_service", True)):
            yield Fault(field=name, message="FACTS devices and converters are not supported")
        if any(table.column("tap_dependent_impedance")) and any(
            table.column("tap_dependency_table")
        ):
            message = "pandapower cannot mix spline characteristics and tap tables in one table"
            yield Fault(field=name, column="tap_dependent_impedance", message=message)
    for name, value in options.items():
        if value not in _OPTIONS[name]:
            yield Fault(field=f"user_pf_options.{name}", message=f"{quote(value)} is not supported")


def _frame(table: GridTable) -> dict[str, object]:
    rows = list(zip(*table.columns.values(), strict=True))
    split = {"columns": list(table.columns), "index": table.rows, "data": rows}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(split, separators=(",", ":")),
        "orient": "split",
        "dtype": table.dtypes,
    }
