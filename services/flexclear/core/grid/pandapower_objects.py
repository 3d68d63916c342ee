"""The tap controllers and characteristics of a pandapower file, as plain data in both directions.

The file stores them as Python objects. Only their numbers are read here, and nothing is built.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from flexclear.core.files.documents import parse_json
from flexclear.core.grid.model import Characteristic, TapController

_MODES = {"DiscreteTapControl": "discrete", "ContinuousTapControl": "continuous"}
_CONTROLLERS = "pandapower.control.controller.trafo"
_CURVES = "pandapower.control.util.characteristic"
_LEAST_POINTS = {"piecewise": 1, "linear": 2, "pchip": 2, "quadratic": 3, "cubic": 4}
_MOST_POINTS = 1000


def controllers_in(row: Mapping[str, Any], number: int) -> list[TapController]:
    """Return a controller for each transformer of this row, or raise a ValueError that names it."""
    kind, terms = _unpacked(row.get("object"))
    if kind not in _MODES:
        raise ValueError(kind)
    table = terms.get("element", terms.get("trafotable", "trafo"))
    named = ("element_index", "transformer_index", "tid")
    indices = next((terms[name] for name in named if name in terms), None)
    indices = indices if isinstance(indices, list) else [indices]
    given = {"side": terms.get("side", "lv"), "tolerance": terms.get("tol", 1e-3)}
    if _MODES[kind] == "discrete":
        given |= {end: terms.get(end) for end in ("vm_lower_pu", "vm_upper_pu")}
    else:
        given["vm_set_pu"] = terms.get("vm_set_pu")
    shared = {"element": table, "mode": _MODES[kind], "level": _plain(row.get("level", 0))}

    def controller(at: int) -> TapController:
        own = {name: cell[at] if isinstance(cell, list) else cell for name, cell in given.items()}
        return TapController(index=indices[at], group=number, **shared, **own)

    try:
        return [controller(at) for at in range(len(indices))]
    except ValidationError as error:
        setting = error.errors()[0]["loc"][0]
        raise ValueError(f"{kind} {number}, whose {setting} cannot be followed") from None
    except IndexError:
        raise ValueError(f"{kind} {number}, which has too few settings") from None


def characteristic_in(index: int, cell: Any) -> Characteristic:
    """Return the curve that a cell of the table `characteristic` holds, or raise a ValueError."""
    kind, terms = _unpacked(cell)
    settings = terms["kwargs"] if isinstance(terms.get("kwargs"), dict) else terms
    spline = settings.get("kind", "quadratic")
    spline = "pchip" if terms.get("interpolator_kind") == "Pchip" else spline
    curve = Characteristic(
        index=index,
        positions=terms.get("x_vals"),
        values=terms.get("y_vals"),
        interpolation={"Characteristic": "piecewise", "SplineCharacteristic": spline}.get(kind),
    )
    count = len(curve.positions)
    is_rising = curve.positions == sorted(set(curve.positions))
    has_enough = _LEAST_POINTS[curve.interpolation] <= count <= _MOST_POINTS
    if not (is_rising and has_enough and count == len(curve.values)):
        raise ValueError("its points do not make a curve")
    return curve


def controller_arguments(
    controllers: Sequence[TapController],
) -> Iterator[tuple[str, float, dict[str, Any]]]:
    """Yield the class, the level and the arguments of each of pandapower's controllers."""
    groups: dict[tuple[object, ...], list[TapController]] = defaultdict(list)
    for given in controllers:
        group = (given.element, given.index) if given.group is None else (given.group,)
        groups[group].append(given)
    for members in groups.values():
        first = members[0]
        is_discrete = first.mode == "discrete"
        aims = ("vm_lower_pu", "vm_upper_pu") if is_discrete else ("vm_set_pu",)
        names = {"element_index": "index", "tol": "tolerance"} | {aim: aim for aim in aims}
        arguments: dict[str, Any] = {"element": first.element, "side": first.side}
        for name, field in names.items():
            cells = [getattr(member, field) for member in members]
            arguments[name] = cells[0] if len(set(cells)) == 1 else cells
        kind = "DiscreteTapControl" if is_discrete else "ContinuousTapControl"
        yield kind, first.level, arguments


def controller_columns(controllers: Sequence[TapController]) -> dict[str, list[Any]]:
    """Return the table `controller`, in the form in which pandapower opens and runs it."""
    objects, levels = [], []
    for index, (kind, level, arguments) in enumerate(controller_arguments(controllers)):
        unset = {"_vm_set_pu": None, "hunting_limit": None, "check_tap_bounds": True}
        terms = {"index": index, **unset, **arguments}
        objects.append(_packed(f"{_CONTROLLERS}.{kind}", kind, terms))
        levels.append(level)
    same = {"in_service": True, "order": 0.0, "initial_run": True, "recycle": False, "name": None}
    columns: dict[str, list[Any]] = {"object": objects, "level": levels}
    return columns | {name: [cell] * len(objects) for name, cell in same.items()}


def characteristic_object(curve: Characteristic) -> dict[str, str]:
    terms: dict[str, Any] = {
        "x_vals": curve.positions,
        "y_vals": curve.values,
        "index": curve.index,
    }
    if curve.interpolation == "piecewise":
        return _packed(_CURVES, "Characteristic", terms)
    terms |= spline_arguments(curve) | {"_interpolator": None}
    return _packed(_CURVES, "SplineCharacteristic", terms)


def spline_arguments(curve: Characteristic) -> dict[str, Any]:
    if curve.interpolation == "pchip":
        return {"interpolator_kind": "Pchip", "kwargs": {}}
    return {"interpolator_kind": "interp1d", "kwargs": {"kind": curve.interpolation}}


def _packed(module: str, kind: str, terms: dict[str, Any]) -> dict[str, str]:
    return {"_module": module, "_class": kind, "_object": json.dumps(terms)}


def _unpacked(cell: Any) -> tuple[str, dict[str, Any]]:
    """Return the name of an object's class and its attributes. Only pandapower's own have any."""
    if not isinstance(cell, dict):
        return "an unknown object", {}
    kind, terms = str(cell.get("_class"))[:60], cell.get("_object")
    if not kind.isidentifier() or not str(cell.get("_module")).startswith("pandapower."):
        return "an object that is not pandapower's", {}
    try:
        terms = parse_json(terms) if isinstance(terms, str) else terms
    except ValueError:
        return f"a {kind} that cannot be read", {}
    if not isinstance(terms, dict):
        return kind, {}
    return kind, {name: _plain(term) for name, term in terms.items()}


def _plain(value: Any) -> Any:
    """Unwrap the numbers and lists that numpy and pandas have saved."""
    if isinstance(value, dict) and "_module" in value:
        content = value.get("_object")
        try:
            return _plain(parse_json(content) if isinstance(content, str) else content)
        except (ValueError, RecursionError):
            return None
    return [_plain(member) for member in value] if isinstance(value, list) else value
