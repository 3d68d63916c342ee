"""A case as a folder of files."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

from flexclear.contracts.flex.clearing import Block, ClearingOptions
from flexclear.core.documents import parse_json
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files import read_file
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule, read_schedule
from flexclear.core.model import Label, Model
from flexclear.core.tables import Table, TableFormat, read_table, to_csv
from flexclear.core.text import decode
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import FlexCase, GridDay, block_faults

MANIFEST = "case.json"
RESULT = "result.json"
"""Where an export keeps the published result, for `flexclear replay`."""


class Manifest(Model):
    """The content of case.json. File names are relative to it."""

    market: Literal["flex"]
    description: str | None = None
    horizon: Horizon
    network: Label
    schedule: Label | None = None
    """Without one, the grid's own powers hold all day."""
    bids: Label | None = None
    limits: Limits = Limits()
    options: ClearingOptions = ClearingOptions()
    schedule_format: TableFormat | None = None
    bids_format: TableFormat | None = None


def read_day(path: Path, warn: Callable[[str], None] = lambda _: None) -> GridDay:
    """A case's grid and schedule, from its folder or its case.json."""
    folder, manifest, grid = _opened(path, warn)
    schedule = _schedule(folder, manifest, grid)
    return GridDay(horizon=manifest.horizon, limits=manifest.limits, grid=grid, schedule=schedule)


def read_case(path: Path, warn: Callable[[str], None] = lambda _: None) -> FlexCase:
    """A whole case, or the faults of both its tables."""
    folder, manifest, grid = _opened(path, warn)
    faults = []
    try:
        schedule = _schedule(folder, manifest, grid)
    except InputError as error:
        faults += error.faults
    try:
        if manifest.bids is None:
            raise InputError(Fault(file=MANIFEST, field="bids", message="is needed for clearing"))
        blocks = read_file(folder / manifest.bids, lambda c: _blocks(c, manifest, grid))
    except InputError as error:
        faults += error.faults
    refuse(faults)
    return FlexCase(
        horizon=manifest.horizon,
        limits=manifest.limits,
        grid=grid,
        schedule=schedule,
        blocks=blocks,
        options=manifest.options,
    )


def case_files(case: FlexCase) -> dict[str, bytes]:
    """The files of a folder that reads back as the same case, with the same hash."""
    manifest = Manifest(
        market="flex",
        horizon=case.horizon,
        network="grid.json",
        schedule="schedule.csv",
        bids="bids.csv",
        limits=case.limits,
        options=case.options,
    )
    columns = list(dict.fromkeys(["id", "aggregator", *Block.model_fields]))
    return {
        MANIFEST: manifest.model_dump_json(indent=2, exclude_none=True).encode() + b"\n",
        "grid.json": to_pandapower_json(case.grid),
        "schedule.csv": case.schedule.to_csv(),
        "bids.csv": to_csv(columns, ([getattr(b, name) for name in columns] for b in case.blocks)),
    }


def _opened(path: Path, warn: Callable[[str], None]) -> tuple[Path, Manifest, Grid]:
    path = path / MANIFEST if path.is_dir() else path
    manifest = read_file(path, _manifest)
    network = read_file(path.parent / manifest.network, read_grid)
    for warning in network.warnings:
        warn(f"{manifest.network}: {warning}")
    return path.parent, manifest, network.grid


def _schedule(folder: Path, manifest: Manifest, grid: Grid) -> Schedule:
    if manifest.schedule is None:
        return Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])
    horizon, form = manifest.horizon, manifest.schedule_format
    return read_file(folder / manifest.schedule, lambda c: read_schedule(c, grid, horizon, form))


def _manifest(content: bytes) -> Manifest:
    document = parse_json(decode(content).text)
    if not isinstance(document, dict) or "market" not in document:
        raise InputError("this is not a case: a case.json is an object that names its market")
    return Manifest.model_validate(document)


def _blocks(content: bytes, manifest: Manifest, grid: Grid) -> list[Block]:
    def faults(table: Table[Block]) -> Iterator[Fault]:
        ids, buses = table.columns["id"], set(grid.table("bus").rows)
        return block_faults(table.row_numbers, ids, table.rows, manifest.horizon, buses)

    return read_table(content, Block, manifest.bids_format, faults).rows
