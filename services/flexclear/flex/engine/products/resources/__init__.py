"""A resource is the asset behind some bids, and limits what may be ordered of them together.

It is no bid itself. The products whose bids name a resource put its limits into their offers.
"""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from flexclear.contracts.flex.clearing import EarlierRun, LimitedResource, Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault, InputError, quote, repeated_ids
from flexclear.core.tables import Table
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.tables import ProductTables

MAX_RESOURCES, MAX_EARLIER_RUNS = 200_000, 1_000_000


class EarlierRunTables(ProductTables):
    case_field, manifest_field, row_model = "earlier_runs", "earlier_runs", EarlierRun
    has_new_bids = False

    def read(self, folder: CaseFolder) -> list[EarlierRun]:
        def faults(table: Table[EarlierRun]) -> Iterator[Fault]:
            if len(table.rows) > MAX_EARLIER_RUNS:
                yield Fault(message=f"earlier runs may have at most {MAX_EARLIER_RUNS:,} rows")
                return
            yield from unknown_resources(table, folder)
            first_rows: dict[EarlierRun, int | None] = {}
            for row, run in zip(table.row_numbers, table.rows, strict=True):
                if (first := first_rows.setdefault(run, row)) != row:
                    yield Fault(row=row, column="period", message=f"repeats row {first}")

        manifest = folder.manifest
        return folder.rows(manifest.earlier_runs, EarlierRun, faults, manifest.bids_format)

    def figures(self, result: Result) -> Figures:
        return {}


class Tables(ProductTables):
    case_field, manifest_field, row_model = "resources", "resources", LimitedResource
    has_new_bids, further_tables = False, (EarlierRunTables,)

    def read(self, folder: CaseFolder) -> list[LimitedResource]:
        manifest = folder.manifest

        def faults(table: Table[LimitedResource]) -> Iterator[Fault]:
            if len(table.rows) > MAX_RESOURCES:
                yield Fault(message=f"a case may have at most {MAX_RESOURCES:,} resources")
                return
            yield from repeated_ids(table.row_numbers, table.columns["id"])
            for row, resource in zip(table.row_numbers, table.rows, strict=True):
                if resource.min_run_minutes > (resource.max_run_minutes or float("inf")):
                    yield Fault(
                        row=row, column="min_run_minutes", message="is above max_run_minutes"
                    )

        return folder.rows(manifest.resources, LimitedResource, faults, manifest.bids_format)

    def figures(self, result: Result) -> Figures:
        return {f"MW usable of {option.block}": option.mw for option in result.limited_options}


def unknown_resources(table: Table[Any], folder: CaseFolder) -> Iterator[Fault]:
    """Yield a fault for each row that names a resource which the case does not list."""
    return unknown_names(table, "resource", lambda: Tables().read(folder))


def unknown_names(
    table: Table[Any], column: str, read_listed: Callable[[], Collection[Any]]
) -> Iterator[Fault]:
    """Hold a column against the ids of another table, unless that has faults of its own."""
    if not any(names := [getattr(row, column) for row in table.rows]):
        return
    try:
        known = {None, *(listed.id for listed in read_listed())}
    except InputError:
        return
    for row, name in zip(table.row_numbers, names, strict=True):
        if name not in known:
            yield Fault(row=row, column=column, message=f"the case has no {column} {quote(name)}")
