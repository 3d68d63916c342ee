"""A case as a folder of files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Commitment, Mandate, Profile
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.contracts.flex.risk import SiteLink
from flexclear.core.cases.folder import MANIFEST, manifest_fields, manifest_path
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files.disk import read_file
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule, read_schedule
from flexclear.core.grid.switching import Switching, switching_faults, topology_faults
from flexclear.core.model import Label, Model
from flexclear.core.tables import Table, TableFormat, read_table, to_csv
from flexclear.core.tables.scenarios import read_set
from flexclear.core.time import Horizon, Period
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.instance.uncertainty import Uncertainty, linked
from flexclear.flex.engine.products.blocks.bids import block_faults
from flexclear.flex.engine.products.profiles.bids import profile_faults, profiles_of, rows_of

Warn = Callable[[str], None]


class Manifest(Mandate):
    """The content of case.json. File names are relative to it."""

    market: Literal["flex"]
    description: str | None = None
    horizon: Horizon
    network: Label
    infer_tap_changers: bool = False
    """Whether a tap without a `tap_changer_type` gets the one that its steps imply."""
    schedule: Label | None = None
    """Without one, the grid's own powers hold all day."""
    bids: Label | None = None
    profiles: Label | None = None
    switching: Label | None = None
    commitments: Label | None = None
    held_options: Label | None = None
    scenarios: Label | None = None
    fresh_scenarios: Label | None = None
    sites: list[SiteLink] | None = None
    first_period: Period = 1
    limits: Limits = Limits()
    options: ClearingOptions = ClearingOptions()
    schedule_format: TableFormat | None = None
    bids_format: TableFormat | None = None
    scenarios_format: TableFormat | None = None


def read_day(path: Path, warn: Warn = lambda _: None) -> tuple[GridDay, Uncertainty | None]:
    """A case without its bids, from its folder or its case.json."""
    folder = _Folder.at(path, warn)
    parts = folder.parts(uncertainty=folder.uncertainty)
    uncertainty = parts.pop("uncertainty")
    return GridDay(**parts), uncertainty


def read_case(path: Path, warn: Warn = lambda _: None) -> FlexCase:
    """A whole case, or the faults of all its tables."""
    folder = _Folder.at(path, warn)
    manifest = folder.manifest
    parts = folder.parts(
        uncertainty=folder.uncertainty,
        blocks=folder.bids,
        profiles=folder.profiles,
        held_options=lambda: folder.blocks(manifest.held_options),
    )
    if both := {b.id for b in parts["blocks"]} & {b.id for b in parts["held_options"]}:
        raise InputError(Fault(file=manifest.held_options, message=f"{min(both)} is a bid too"))
    mandate = {name: getattr(manifest, name) for name in Mandate.model_fields}
    return FlexCase(**parts, **mandate, options=manifest.options)


def case_files(case: FlexCase) -> dict[str, bytes]:
    """The files of a folder that reads back as the same case, with the same hash."""
    files = {
        "network": ("grid.json", to_pandapower_json(case.grid)),
        "schedule": ("schedule.csv", case.schedule.to_csv()),
        "bids": ("bids.csv", _table(Block, case.blocks)),
    }
    for field, model in (
        ("switching", Switching),
        ("commitments", Commitment),
        ("held_options", Block),
    ):
        if rows := getattr(case, field):
            files[field] = f"{field}.csv", _table(model, rows)
    if case.profiles:
        moves = [row for profile in case.profiles for row in rows_of(profile)]
        files["profiles"] = "profiles.csv", _table(ProfileRow, moves)
    if uncertainty := case.uncertainty:
        sets = {"scenarios": uncertainty.scenarios, "fresh_scenarios": uncertainty.fresh}
        files |= {
            field: (f"{field}.bin", given.to_bytes()) for field, given in sets.items() if given
        }
    copied = {*Mandate.model_fields, "horizon", "first_period", "limits", "options"}
    manifest = Manifest(
        market="flex",
        sites=uncertainty and uncertainty.sites,
        **{field: getattr(case, field) for field in copied},
        **{field: name for field, (name, _) in files.items()},
    )
    # The exported grid already holds any types that were inferred.
    text = manifest.model_dump_json(indent=2, exclude_none=True, exclude={"infer_tap_changers"})
    return {MANIFEST: text.encode() + b"\n", **dict(files.values())}


def _table(model: type[Model], rows: Sequence[Model]) -> bytes:
    columns = sorted(model.model_fields, key=lambda name: name not in ("id", "aggregator"))
    return to_csv(columns, ([getattr(row, name) for name in columns] for row in rows))


@dataclass(frozen=True)
class _Folder:
    path: Path
    manifest: Manifest
    grid: Grid

    @classmethod
    def at(cls, path: Path, warn: Warn) -> "_Folder":
        path = manifest_path(path)
        manifest = read_file(path, _manifest)
        read = partial(read_grid, infer_tap_changers=manifest.infer_tap_changers)
        network = read_file(path.parent / manifest.network, read)
        for warning in network.warnings:
            warn(f"{manifest.network}: {warning}")
        return cls(path.parent, manifest, network.grid)

    def parts(self, **more: Callable[[], object]) -> dict[str, Any]:
        """The fields of a day and these others, or the faults of all of them."""
        parts = {
            name: getattr(self.manifest, name) for name in ("horizon", "limits", "first_period")
        }
        readers = {name: getattr(self, name) for name in ("schedule", "switching", "commitments")}
        faults = []
        for name, read in (readers | more).items():
            try:
                parts[name] = read()
            except InputError as error:
                faults += error.faults
        refuse(faults)
        return parts | {"grid": self.grid}

    def schedule(self) -> Schedule:
        name, horizon, form = (
            self.manifest.schedule,
            self.manifest.horizon,
            self.manifest.schedule_format,
        )
        if name is None:
            return Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])
        return read_file(self.path / name, lambda c: read_schedule(c, self.grid, horizon, form))

    def switching(self) -> list[Switching]:
        def faults(table: Table[Switching]) -> list[Fault]:
            grid, horizon = self.grid, self.manifest.horizon
            found = list(switching_faults(table.row_numbers, table.rows, grid, horizon))
            return found or list(topology_faults(grid, table.rows, horizon))

        return self._rows(self.manifest.switching, Switching, faults, self.manifest.schedule_format)

    def commitments(self) -> list[Commitment]:
        def faults(table: Table[Commitment]) -> Iterator[Fault]:
            horizon, buses = self.manifest.horizon, set(self.grid.table("bus").rows)
            for row, line in zip(table.row_numbers, table.rows, strict=True):
                if line.period > horizon.period_count:
                    yield Fault(row=row, column="period", message=horizon.lacks(line.period))
                if line.bus not in buses:
                    yield Fault(row=row, column="bus", message=f"the grid has no bus {line.bus}")

        return self._rows(
            self.manifest.commitments, Commitment, faults, self.manifest.schedule_format
        )

    def bids(self) -> list[Block]:
        if self.manifest.bids is None and self.manifest.profiles is None:
            raise InputError(Fault(file=MANIFEST, field="bids", message="is needed for clearing"))
        return self.blocks(self.manifest.bids)

    def profiles(self) -> list[Profile]:
        def faults(table: Table[ProfileRow]) -> Iterator[Fault]:
            numbers, buses = table.row_numbers, set(self.grid.table("bus").rows)
            yield from profile_faults(numbers, table.rows, self.manifest.horizon, buses)
            named = {row.id for row in table.rows if row.aggregator}
            for number, row in zip(numbers, table.rows, strict=True):
                if row.id not in named:
                    yield Fault(row=number, column="aggregator", message="is needed")

        name, form = self.manifest.profiles, self.manifest.bids_format
        return profiles_of(self._rows(name, ProfileRow, faults, form))

    def blocks(self, name: str | None) -> list[Block]:
        def faults(table: Table[Block]) -> Iterator[Fault]:
            ids, buses = table.columns["id"], set(self.grid.table("bus").rows)
            return block_faults(table.row_numbers, ids, table.rows, self.manifest.horizon, buses)

        return self._rows(name, Block, faults, self.manifest.bids_format)

    def uncertainty(self) -> Uncertainty | None:
        manifest, horizon, form = (
            self.manifest,
            self.manifest.horizon,
            self.manifest.scenarios_format,
        )
        scenarios, fresh = (
            read_file(self.path / name, lambda c: read_set(c, horizon, form=form)) if name else None
            for name in (manifest.scenarios, manifest.fresh_scenarios)
        )
        try:
            return (
                linked(self.grid, horizon, scenarios, fresh, manifest.sites) if scenarios else None
            )
        except InputError as error:
            raise error.in_file(MANIFEST) from None

    def _rows(
        self, name: str | None, model: Any, faults: Any, form: TableFormat | None
    ) -> list[Any]:
        if name is None:
            return []
        return read_file(
            self.path / name, lambda content: read_table(content, model, form, faults).rows
        )


def _manifest(content: bytes) -> Manifest:
    manifest = Manifest.model_validate(manifest_fields(content))
    refuse(_manifest_faults(manifest))
    return manifest


def _manifest_faults(manifest: Manifest) -> Iterator[Fault]:
    horizon = manifest.horizon
    for field in ("firm_periods", "option_periods"):
        if (last := max(getattr(manifest, field) or [1])) > horizon.period_count:
            yield Fault(field=field, message=horizon.lacks(last))
    if manifest.first_period > horizon.period_count + 1:  # which says that the whole day is over
        yield Fault(field="first_period", message=horizon.lacks(manifest.first_period))
    for field in ("option_periods", "fresh_scenarios", "sites"):
        if getattr(manifest, field) and manifest.scenarios is None:
            yield Fault(field="scenarios", message=f"is needed with {field}")
