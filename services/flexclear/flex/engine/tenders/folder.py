"""A tender as a folder of files."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from flexclear.contracts.common import SearchOptions
from flexclear.contracts.flex.clearing import PortfolioMember
from flexclear.contracts.flex.tender_clearing import (
    TenderBid,
    TenderSpending,
    TenderWindow,
    UseLevel,
    WindowTerms,
    window_faults,
)
from flexclear.contracts.settlement import WrittenDay
from flexclear.core.cases.folder import MANIFEST, manifest_fields, manifest_path
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.files.disk import read_file
from flexclear.core.grid.contingencies import (
    ContingencyStep,
    contingencies_of,
    read_contingencies,
)
from flexclear.core.grid.elements import Element, Power
from flexclear.core.grid.own_limits import has_own_limits
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.ratings import Rating, read_ratings
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables import Table, TableFormat, read_table, to_csv
from flexclear.flex.engine.instance.portfolios import ListedPortfolios
from flexclear.flex.engine.instance.season_manifest import ANY_DAY, SeasonManifest
from flexclear.flex.engine.tenders import faults
from flexclear.flex.engine.tenders.case import TenderCase, WorstState

RowT = TypeVar("RowT", bound=Model)

_OF_THE_CASE = ("timezone", "limits", "single_outages", "contingency_limits", "spending", "options")
"""A case and its manifest have these fields in common."""


class TenderManifest(SeasonManifest):
    """The content of case.json. File names are relative to it."""

    market: Literal["tender"]
    windows: Label
    levels: Label | None = None
    states: Label | None = None
    powers: Label | None = None
    bids: Label
    portfolios: Label | None = None
    spending: TenderSpending = TenderSpending()
    options: SearchOptions = SearchOptions()
    table_format: TableFormat | None = None


class _LevelRow(UseLevel):
    window: Label


class _StateRow(Model):
    id: Label
    window: Label
    contingency: Label | None = None
    day: WrittenDay | None = None


class _PowerRow(Model):
    state: Label
    element: Element
    index: Index
    p_mw: Power
    q_mvar: Power | None = None


class _BidRow(TenderBid):
    """In a case with portfolios, a row that names one needs no bus."""

    bus: Index | None = None  # type: ignore[assignment]


def read_case(path: Path, warn: Callable[[str], None] = lambda _: None) -> TenderCase:
    """Read a tender from its folder or its case.json, or raise the faults of all its tables."""
    case = _Reader(manifest_path(path), warn).case()
    for warning in faults.kilowatt_warnings(case.states, case.grid):
        warn(warning)
    return case


def case_files(case: TenderCase) -> dict[str, bytes]:
    """Return the files of a folder that reads back as the same case, with the same hash."""
    levels = [
        _LevelRow(window=window.id, **dict(level))
        for window in case.windows
        for level in window.levels
    ]
    tables = {"windows": _csv(WindowTerms, case.windows), "bids": _csv(TenderBid, case.bids)}
    optional: list[tuple[str, type[Model], Sequence[Model]]] = [
        ("levels", _LevelRow, levels),
        ("states", _StateRow, case.states),
        ("portfolios", PortfolioMember, case.portfolios),
        ("contingencies", ContingencyStep, case.contingencies),
        ("ratings", Rating, case.ratings),
    ]
    tables |= {name: _csv(model, rows) for name, model, rows in optional if rows}
    if powers := [
        (state.id, *row)
        for state in case.states
        for row in zip(state.element, state.index, state.p_mw, state.q_mvar, strict=True)
    ]:
        tables["powers"] = to_csv(list(_PowerRow.model_fields), powers)
    manifest = TenderManifest.model_validate(
        {"market": "tender", "network": "grid.json"}
        | {"own_limits": case.grid.own_limits or not has_own_limits(case.grid)}
        | {name: getattr(case, name) for name in _OF_THE_CASE}
        | {name: f"{name}.csv" for name in tables}
    )
    text = manifest.model_dump_json(indent=2, exclude_unset=True, exclude_none=True)
    files = {MANIFEST: text.encode() + b"\n", "grid.json": to_pandapower_json(case.grid)}
    return files | {f"{name}.csv": content for name, content in tables.items()}


def _csv(model: type[Model], rows: Sequence[Model]) -> bytes:
    columns = sorted(model.model_fields, key=lambda name: name not in ("id", "aggregator"))
    cells = (row.model_dump(mode="json", include=set(columns)) for row in rows)
    return to_csv(columns, ([row[name] for name in columns] for row in cells))


def _manifest(content: bytes) -> TenderManifest:
    manifest = TenderManifest.model_validate(manifest_fields(content))
    manifest.contingency_limits.applied_to(manifest.limits)
    if manifest.powers and not manifest.states:
        raise InputError(Fault(field="states", message="is needed with powers"))
    return manifest


class _Reader:
    """It reads each table even if another has faults. Such a table is None to those after it."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.folder, self.manifest = path.parent, read_file(path, _manifest)
        manifest = self.manifest
        self.grid, connections = manifest.read_grid(self.folder, manifest.table_format, warn)
        self.buses = set(self.grid.table("bus").rows)
        self.synonyms = connections.day_columns(ANY_DAY)
        self.faults: list[Fault] = []

    def case(self) -> TenderCase:
        manifest, grid = self.manifest, self.grid
        ratings = self._file(manifest.ratings, partial(read_ratings, grid=grid))
        steps = self._file(manifest.contingencies, partial(read_contingencies, grid=grid))
        members = self._table(
            "portfolios",
            PortfolioMember,
            lambda table: faults.member_faults(table.row_numbers, table.rows, self.buses),
        )
        windows = self._windows()
        states, bids = self._states(windows, steps), self._bids(windows, members)
        refuse(self.faults)
        return TenderCase(
            grid=grid,
            ratings=ratings or [],
            contingencies=steps or [],
            portfolios=members or [],
            windows=list((windows or {}).values()),
            states=states,
            bids=bids,
            **{name: getattr(manifest, name) for name in _OF_THE_CASE},
        )

    def _windows(self) -> faults.Windows:
        """Read the windows, and check them once more if they get levels from another table."""
        seen: list[Table[WindowTerms]] = []

        def check(table: Table[WindowTerms]) -> list[Fault]:
            seen.append(table)
            rows = table.row_numbers
            plain = [TenderWindow(**dict(row)) for row in table.rows]
            has_no_sound_row = table.faults and not plain
            return [] if has_no_sound_row else window_faults(plain, self.manifest.timezone, rows)

        terms = self._table("windows", WindowTerms, check)
        named = None if terms is None else {row.id: TenderWindow(**dict(row)) for row in terms}

        def unknown(table: Table[_LevelRow]) -> Iterator[Fault]:
            for row, level in zip(table.row_numbers, table.rows, strict=True):
                yield from faults.unknown_window(row, level.window, named)

        levels = defaultdict(list)
        for level in self._table("levels", _LevelRow, unknown) or []:
            levels[level.window].append(UseLevel(**level.model_dump(exclude={"window"})))
        if terms is None or not levels:
            return named
        windows = [TenderWindow(**dict(row), levels=levels[row.id]) for row in terms]
        [table] = seen
        found = table.as_written(window_faults(windows, self.manifest.timezone, table.row_numbers))
        self.faults += [fault.model_copy(update={"file": self.manifest.windows}) for fault in found]
        return {window.id: window for window in windows}

    def _states(
        self, windows: faults.Windows, steps: list[ContingencyStep] | None
    ) -> list[WorstState]:
        listed = contingencies_of(self.grid, steps or [], self.manifest.single_outages)
        names = None if steps is None else {fault.name for fault in listed}

        def check(table: Table[_StateRow]) -> Iterator[Fault]:
            states = [WorstState(**dict(row)) for row in table.rows]
            return faults.state_faults(table.row_numbers, states, windows, names)

        states = self._table("states", _StateRow, check)
        ids = {state.id for state in states or []}

        def check_powers(table: Table[_PowerRow]) -> Iterator[Fault]:
            columns = (table.columns[name] for name in ("state", "element", "index"))
            keys = list(zip(table.row_numbers, *columns, strict=True))
            yield from faults.power_faults(keys, self.grid)
            for row, state, *_ in keys:
                if states is not None and state not in ids:
                    message = f"the tender has no state {quote(state)}"
                    yield Fault(row=row, column="state", message=message)

        powers = defaultdict(list)
        for power in self._table("powers", _PowerRow, check_powers) or []:
            powers[power.state].append(power)
        return [
            WorstState(
                **dict(state),
                element=[power.element for power in powers[state.id]],
                index=[power.index for power in powers[state.id]],
                p_mw=[power.p_mw for power in powers[state.id]],
                q_mvar=[power.q_mvar for power in powers[state.id]],
            )
            for state in states or []
        ]

    def _bids(
        self, windows: faults.Windows, members: list[PortfolioMember] | None
    ) -> list[TenderBid]:
        listed = ListedPortfolios(members)

        def check(table: Table[TenderBid]) -> Iterator[Fault]:
            return faults.bid_faults(table.row_numbers, table.rows, windows, self.buses, listed)

        rows = self._table("bids", _BidRow if self.manifest.portfolios else TenderBid, check)
        return [listed.with_bus(row, TenderBid) for row in rows or []]

    def _table(
        self, field: str, model: type[RowT], check: Callable[[Table[RowT]], Iterable[Fault]]
    ) -> list[RowT] | None:
        form, tab = self.manifest.table_format, field.removesuffix("s")
        return self._file(
            getattr(self.manifest, field),
            lambda content: read_table(content, model, form, check, self.synonyms, tab).rows,
        )

    def _file(self, name: str | None, read: Callable[[bytes], list[RowT]]) -> list[RowT] | None:
        try:
            return read_file(self.folder / name, read) if name else []
        except InputError as error:
            self.faults += error.faults
            return None
