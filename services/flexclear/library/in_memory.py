"""A flex case from a pandapower net and DataFrames.

They are saved as a temporary case folder, so that they get exactly the checks that files get.
"""

import json
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandapower
import pandas as pd
from pydantic import BaseModel
from pydantic_core import to_json

from flexclear.core.cases.folder import MANIFEST
from flexclear.core.errors import Fault, InputError, validated
from flexclear.core.grid.own_limits import LARGEST_LIKELY_SHARE
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import FlexCase, Manifest
from flexclear.flex.engine.folder import read_case
from flexclear.flex.engine.products import all_tables
from flexclear.library.cases import AnyPath, given, plain, python_warning
from flexclear.library.frames import as_csv, as_frame, with_index_label

_TABLES = ["schedule", "switching", "commitments", "scenarios", "fresh_scenarios"]
_TABLES += ["tap_controllers", "ratings", "contingencies", "switching_actions"]
_TABLES += ["connections", "areas", "portfolios"]
_TABLES += [tables.manifest_field for tables in all_tables()]
_NET_SETTINGS = "name", "f_hz", "sn_mva", "version", "format_version", "user_pf_options"


class _Day(BaseModel):
    horizon: Horizon


def flex_case(
    network: pandapower.pandapowerNet | AnyPath,
    *,
    horizon: Horizon | Mapping[str, object],
    bids: pd.DataFrame | AnyPath | None = None,
    schedule: pd.DataFrame | AnyPath | None = None,
    warn: Callable[[str], None] = python_warning,
    **fields: object,
) -> FlexCase:
    """Make a flex case. The keywords are the fields of a case.json, such as `limits`.

    A DataFrame may stand wherever that file names a table. Nothing that is passed is changed. An
    `InputError` lists every fault.
    """
    day = validated(_Day, json.loads(to_json({"horizon": horizon}, fallback=plain))).horizon
    manifest: dict[str, Any] = {"market": "flex", "horizon": day, "network": network, "bids": []}
    manifest |= given(bids=bids, schedule=schedule, **fields)
    frames: dict[str | None, pd.DataFrame] = {}
    with TemporaryDirectory(prefix="flexclear-") as temporary:
        folder = Path(temporary)
        try:
            for name in filter(manifest.__contains__, ["network", *_TABLES]):
                if isinstance(content := manifest[name], str | PathLike):
                    manifest[name] = str(Path(content).expanduser().resolve())
                    continue
                if name == "network":
                    saved = _saved(content)
                else:
                    frames[name] = as_frame(name, content)
                    saved = as_csv(name, frames[name], day)
                    if saved.count(b"\n") > len(frames[name]) + 1:
                        del frames[name]  # a cell with a line break shifts the rows' numbers
                (folder / name).write_bytes(saved)
                manifest[name] = name
            (folder / MANIFEST).write_bytes(to_json(manifest, fallback=plain))
            case = read_case(folder, warn)
        except InputError as error:
            raise InputError([_placed(fault, frames) for fault in error.faults]) from None
    if schedule is not None and not case.schedule.period:
        warn("the schedule has no rows, so the net's own powers hold all day")
    if (percent := case.limits.max_loading_percent) <= LARGEST_LIKELY_SHARE:
        warn(f"max_loading_percent is in percent, so {percent:g} allows almost no loading")
    return case


def _saved(net: object) -> bytes:
    """Save the net as pandapower would, without its results."""
    if not isinstance(net, pandapower.pandapowerNet):
        raise TypeError(f"network should be a pandapower net or a path, not {type(net).__name__}")
    kept = {name: net[name] for name in _NET_SETTINGS if name in net}
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_")):
            kept[name] = pd.DataFrame(table)
    return str(pandapower.to_json(pandapower.pandapowerNet(kept))).encode()


def _placed(fault: Fault, frames: Mapping[str | None, pd.DataFrame]) -> Fault:
    """Point a fault at what the caller passed, instead of the temporary files."""
    if fault.file == MANIFEST:
        name, known = (fault.field or "").partition(".")[0], list(Manifest.model_fields)
        similar = [] if name in known else get_close_matches(name, known, n=1, cutoff=0.8)
        message = f"{fault.message}; did you mean {similar[0]}?" if similar else fault.message
        return fault.model_copy(update={"file": None, "message": message})
    return with_index_label(fault, frames[fault.file]) if fault.file in frames else fault
