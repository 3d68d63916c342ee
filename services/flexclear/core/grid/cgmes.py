"""CGMES 2.4 models, converted by pandapower. Only workers and the library import this module."""

import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower
import pandas as pd
from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
from pandapower.converter.cim.cim_classes import CimParser

from flexclear.core.errors import Fault, InputError, listing, quote, refuse
from flexclear.core.grid.cgmes_zip import Document, documents
from flexclear.core.grid.checks import SCHEMAS
from flexclear.core.grid.reader import read_grid

_VERSION = "2.4.15"
_NEEDED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady state hypothesis (SSH)"}
_MAX_WARNINGS = 20
_NEED_NO_ROW = (
    "BusbarSection",
    "Junction",
    "Ground",
    "GroundDisconnector",
    "GroundingImpedance",
    "PetersenCoil",
    "CsConverter",
    "VsConverter",
)
"""These classes play no part in a balanced power flow, or become the ends of a DC line."""


def to_pandapower_json(content: bytes, warn: Callable[[str], None] = lambda _: None) -> bytes:
    """Convert a CGMES archive into a file that `read_grid` accepts, or raise an `InputError`.

    Each element keeps its mRID in the column `origin_id`. `warn` hears of what was left out.
    """
    with _quiet():
        parser = _parsed(content)
        equipment = _equipment_with_terminals(parser.get_cim_dict()["eq"])
        net, profiles = _converted(parser), parser.get_cim_dict()
        refuse(_model_faults(net))
        _motors_as_loads(net, profiles["ssh"]["AsynchronousMachine"])
        _restore_line_data(net, profiles["eq"])
    reports = net.pop("report_container").get_logs()
    del net["CGMES"]  # the files' headers
    converted: bytes = pandapower.to_json(net).encode()
    try:
        read_grid(converted)
    except InputError as error:
        raise InputError([_with_cim_name(fault, net) for fault in error.faults]) from None
    for warning in (*_left_out(net, equipment), *_taps_without_position(profiles)):
        warn(warning)
    troubles = {
        report.message: None for report in reports if report.level.name in ("WARNING", "ERROR")
    }
    for message in list(troubles)[:_MAX_WARNINGS]:
        warn(f"pandapower's converter says: {message[:300]}")
    return converted


def _parsed(content: bytes) -> Any:
    parser = CimParser(cgmes_version=_VERSION)
    # An export may have its boundary set twice, once on its own and once in a zip.
    distinct = {document.content: document for document in sorted(documents(content))}
    for document in distinct.values():
        _parse(parser, document)
    refuse(
        Fault(message=f"the archive has no file of the {name} profile")
        for profile, name in _NEEDED_PROFILES.items()
        if profile not in parser.get_file_names()
    )
    terminals = {
        profile: parser.get_cim_dict()[profile]["Terminal"]["rdfId"] for profile in _NEEDED_PROFILES
    }
    for profile, name in _NEEDED_PROFILES.items():
        if terminals[profile].duplicated().any():
            raise InputError(
                f"two files of the {name} profile describe the same equipment: the archive may "
                "hold one point in time only"
            )
    if not terminals["ssh"].isin(terminals["eq"]).any():
        raise InputError(
            "the SSH profile describes none of the equipment in the EQ profile: zip the files of "
            "one export"
        )
    return parser


def _equipment_with_terminals(eq: Any) -> dict[str, str]:
    """Return the class and name of each mRID, before the converter drops classes that it lacks."""
    connected = set(eq["Terminal"].get("ConductingEquipment", ()))
    return {
        row["rdfId"]: _described(cim_class, row.get("name"), row["rdfId"])
        for cim_class, table in eq.items()
        if cim_class not in _NEED_NO_ROW and "rdfId" in table
        for row in table[table["rdfId"].isin(connected)].to_dict("records")
    }


def _converted(parser: Any) -> Any:
    try:
        lines = parser.prepare_cim_net().set_cim_data_types().get_cim_dict()["eq"]["ACLineSegment"]
        # A line's impedance is given whole, and the converter divides it by the length.
        lines["length"] = lines["length"].where(lines["length"] > 0, 1.0)
        return from_cim_dict(parser)
    except Exception as error:  # the converter checks little, and lets through what pandas raises
        raise InputError(
            f"pandapower cannot convert the model ({_reason(error)}): see that the archive has "
            "the EQ, SSH and TP profiles of one export, and its boundary set"
        ) from error


def _parse(parser: Any, document: Document) -> None:
    """The parser reads files only. It gets one under a name of ours, and never an archive."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profile.xml")
        path.write_bytes(document.content)
        try:
            parser.parse_files([str(path)])
        except Exception as error:
            message = f"the file cannot be read as CGMES ({_reason(error)})"
            raise InputError(Fault(field=quote(document.name), message=message)) from error


def _reason(error: Exception) -> str:
    """Return what went wrong. lxml's `msg` has the line, without the path of our own file."""
    return f"{type(error).__name__}: {getattr(error, 'msg', error)}"[:200]


@contextmanager
def _quiet() -> Iterator[None]:
    """The converter logs under the names of its classes. What matters is in its report too."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def _model_faults(net: Any) -> Iterator[Fault]:
    """Yield one fault for a missing file, which would otherwise give one in many elements."""
    for name, schema in SCHEMAS.items():
        table = net[name]
        if table.empty or name == "dcline":  # its ends are converters, which are not nodes
            continue
        is_loose = table[schema.buses.split() or ["vn_kv"]].isna().any(axis=1)
        if is_loose.any():
            yield Fault(
                message=f"{_label(net, name, is_loose.idxmax())} refers to a node or base voltage "
                "that no file defines: add the boundary set and the TP profile to the archive"
            )
            return


def _motors_as_loads(net: Any, machines: Any) -> None:
    """Make each asynchronous machine a load with the power that the SSH profile gives it.

    The converter's motor has the opposite sign, and no power at all without a mechanical rating.
    """
    powers = _by_mrid(machines).reindex(net.motor["origin_id"])
    for motor, p_mw, q_mvar in zip(net.motor.itertuples(), powers["p"], powers["q"], strict=True):
        origin = {"origin_id": motor.origin_id, "origin_class": motor.origin_class}
        pandapower.create_load(
            net, motor.bus, p_mw, q_mvar, name=motor.name, in_service=motor.in_service, **origin
        )
    net.motor = net.motor.iloc[:0]


def _restore_line_data(net: Any, eq: Any) -> None:
    """Rate each line by the lowest current limit of both its ends, and keep a negative reactance.

    The converter looks at the second end only if the first has no limit, and drops the sign.
    """
    if net.line.empty:
        return
    terminal_of_set = _by_mrid(eq["OperationalLimitSet"])["Terminal"]
    equipment_of_terminal = _by_mrid(eq["Terminal"])["ConductingEquipment"]
    limits, mrids = eq["CurrentLimit"], net.line["origin_id"]
    limited = limits["OperationalLimitSet"].map(terminal_of_set).map(equipment_of_terminal)
    lowest_amperes = limits["value"].astype(float).groupby(limited).min()
    net.line["max_i_ka"] = (mrids.map(lowest_amperes) * 1e-3).fillna(net.line["max_i_ka"])
    net.line.loc[mrids.map(_by_mrid(eq["ACLineSegment"])["x"]) < 0, "x_ohm_per_km"] *= -1


def _left_out(net: Any, equipment: dict[str, str]) -> Iterator[str]:
    """Warn of equipment that is in no table. The converter skips it without a word."""
    kept = {mrid for name in SCHEMAS for mrid in net[name].get("origin_id", ())}
    if lost := [described for mrid, described in equipment.items() if mrid not in kept]:
        yield f"The grid lacks {listing(lost)}, which pandapower's converter leaves out."


def _taps_without_position(profiles: Any) -> Iterator[str]:
    taps, steps = profiles["eq"]["RatioTapChanger"], profiles["ssh"]["RatioTapChanger"]
    unset = taps[~taps["rdfId"].isin(steps.loc[steps["step"].notna(), "rdfId"])]
    names = [_described("RatioTapChanger", tap.name, tap.rdfId) for tap in unset.itertuples()]
    if names:
        yield f"The SSH profile gives no step for {listing(names)}, so the rated ratio holds."


def _by_mrid(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates("rdfId").set_index("rdfId")


def _label(net: Any, table: str, index: int) -> str:
    row = net[table].loc[index]
    return _described(row.get("origin_class"), row.get("name"), row.get("origin_id"))


def _described(cim_class: object, name: object, mrid: object) -> str:
    return f"the {cim_class} {quote(name)} ({mrid})"


def _with_cim_name(fault: Fault, net: Any) -> Fault:
    """The converter made up the indexes, so the user knows an element only by name and mRID."""
    table, _, index = (fault.field or "").partition(" ")
    if table not in SCHEMAS or not index.isdigit():
        return fault
    return fault.model_copy(update={"field": _label(net, table, int(index))})
