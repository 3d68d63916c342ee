"""Reading the tables of a case folder, each with the checks that its grid and its day imply."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Self, TypeVar

from flexclear.contracts.flex.clearing import Commitment, Direction, PortfolioMember
from flexclear.core.cases.folder import MANIFEST, manifest_fields, manifest_path
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files.disk import read_file
from flexclear.core.grid.connections import Connections
from flexclear.core.grid.contingencies import (
    ActionStep,
    ContingencyStep,
    read_contingencies,
    read_switching_actions,
)
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import contingency_limit_warnings
from flexclear.core.grid.schedule import Schedule, read_schedule
from flexclear.core.grid.switching import Switching, switching_faults, topology_faults
from flexclear.core.model import Index, Model
from flexclear.core.tables import Table, TableFormat, read_table
from flexclear.core.tables.scenarios import read_set
from flexclear.flex.engine.case import Manifest
from flexclear.flex.engine.instance.grid_files import read_names
from flexclear.flex.engine.instance.operated_grid import operated_grid
from flexclear.flex.engine.instance.portfolios import ListedPortfolios, member_faults
from flexclear.flex.engine.uncertainty import Uncertainty, linked

RowT = TypeVar("RowT", bound=Model)


class _CommitmentRow(Commitment):
    """In a case with portfolios, a row that names one needs no bus."""

    bus: Index | None = None  # type: ignore[assignment]


@dataclass(frozen=True)
class CaseFolder:
    path: Path
    manifest: Manifest
    grid: Grid
    connections: Connections
    warn: Callable[[str], None]

    @classmethod
    def at(cls, path: Path, warn: Callable[[str], None]) -> Self:
        """Read the manifest and the grid, from the folder or from its case.json."""
        path = manifest_path(path)
        manifest = read_file(path, _manifest)
        for warning in contingency_limit_warnings(manifest.contingency_limits.max_loading_percent):
            warn(warning)
        grid = operated_grid(path.parent, manifest, warn)
        return cls(path.parent, manifest, grid, read_names(path.parent, manifest, grid), warn)

    @cached_property
    def buses(self) -> set[int]:
        return set(self.grid.table("bus").rows)

    def rows(
        self,
        name: str | None,
        model: type[RowT],
        faults: Callable[[Table[RowT]], Iterable[Fault]],
        form: TableFormat | None,
    ) -> list[RowT]:
        """Read the table of this name, if there is one. `faults` finds what its model cannot."""
        if name is None:
            return []
        day = self.connections.day_columns(self.manifest.horizon)
        return read_file(
            self.path / name, lambda file: read_table(file, model, form, faults, day)
        ).rows

    def schedule(self) -> Schedule:
        manifest = self.manifest
        if manifest.schedule is None:
            return Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])
        read = partial(
            read_schedule,
            grid=self.grid,
            horizon=manifest.horizon,
            form=manifest.schedule_format,
            connections=self.connections,
            unit=manifest.schedule_unit,
            warn=lambda warning: self.warn(f"{manifest.schedule}: {warning}"),
        )
        return read_file(self.path / manifest.schedule, read)

    def switching(self) -> list[Switching]:
        def faults(table: Table[Switching]) -> list[Fault]:
            grid, horizon = self.grid, self.manifest.horizon
            found = list(switching_faults(table.row_numbers, table.rows, grid, horizon))
            return found or list(topology_faults(grid, table.rows, horizon))

        return self.rows(self.manifest.switching, Switching, faults, self.manifest.schedule_format)

    def contingencies(self) -> list[ContingencyStep]:
        name, read = self.manifest.contingencies, partial(read_contingencies, grid=self.grid)
        return read_file(self.path / name, read) if name else []

    def switching_actions(self) -> list[ActionStep]:
        name, read = (
            self.manifest.switching_actions,
            partial(read_switching_actions, grid=self.grid),
        )
        return read_file(self.path / name, read) if name else []

    def portfolios(self) -> list[PortfolioMember]:
        return self._members

    @cached_property
    def listed_portfolios(self) -> ListedPortfolios:
        try:
            return ListedPortfolios(self._members)
        except InputError:
            return ListedPortfolios(None)

    @cached_property
    def _members(self) -> list[PortfolioMember]:
        manifest = self.manifest
        faults = partial(member_faults, horizon=manifest.horizon, buses=self.buses)
        return self.rows(manifest.portfolios, PortfolioMember, faults, manifest.bids_format)

    def commitments(self) -> list[Commitment]:
        manifest, horizon = self.manifest, self.manifest.horizon
        listed = self.listed_portfolios

        def faults(table: Table[Commitment]) -> Iterator[Fault]:
            for row, line in zip(table.row_numbers, table.rows, strict=True):
                if line.period > horizon.period_count:
                    yield Fault(row=row, column="period", message=horizon.lacks(line.period))
                if line.bus is not None and line.bus not in self.buses:
                    yield Fault(row=row, column="bus", message=f"the grid has no bus {line.bus}")
                way: Direction = "up" if line.p_mw > 0 else "down"
                yield from listed.faults(row, line.portfolio, line.bus, way if line.p_mw else None)

        model = _CommitmentRow if manifest.portfolios else Commitment
        rows = self.rows(manifest.commitments, model, faults, manifest.schedule_format)
        return [listed.with_bus(line, Commitment) for line in rows]

    def uncertainty(self) -> Uncertainty | None:
        manifest = self.manifest
        read = partial(read_set, horizon=manifest.horizon, form=manifest.scenarios_format)
        scenarios, fresh = (
            read_file(self.path / name, read) if name else None
            for name in (manifest.scenarios, manifest.fresh_scenarios)
        )
        if scenarios is None:
            return None
        try:
            return linked(self.grid, manifest.horizon, scenarios, fresh, manifest.sites)
        except InputError as error:
            raise error.in_file(MANIFEST) from None


def _manifest(content: bytes) -> Manifest:
    manifest = Manifest.model_validate(manifest_fields(content))
    refuse(_manifest_faults(manifest))
    manifest.contingency_limits.applied_to(manifest.limits)
    return manifest


def _manifest_faults(manifest: Manifest) -> Iterator[Fault]:
    horizon = manifest.horizon
    for field in ("firm_periods", "option_periods"):
        if (last := max(getattr(manifest, field) or [1])) > horizon.period_count:
            yield Fault(field=field, message=horizon.lacks(last))
    if manifest.first_period > horizon.period_count + 1:  # That one says that the day is over.
        yield Fault(field="first_period", message=horizon.lacks(manifest.first_period))
    has_faults = manifest.contingencies is not None or manifest.single_outages
    for field in ("fresh_scenarios", "sites", *(() if has_faults else ["option_periods"])):
        if getattr(manifest, field) and manifest.scenarios is None:
            yield Fault(field="scenarios", message=f"is needed with {field}")
