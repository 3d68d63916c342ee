"""Taps that pandapower 3 ignores, because their `tap_changer_type` is empty or unknown to it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from flexclear.core.errors import listing
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.model import Grid, GridTable

_ACTING_TYPES = ("Ratio", "Symmetrical", "Ideal")
_CHANGERS = (
    ("trafo", "tap", ("hv", "lv")),
    ("trafo", "tap2", ("hv", "lv")),
    ("trafo3w", "tap", ("hv", "mv", "lv")),
)
"""Each tap changer has a table, a prefix of its columns, and the sides that it may be on."""
_TERMS = "changer_type dependency_table side pos neutral step_percent step_degree"


@dataclass(frozen=True)
class IgnoredTap:
    """A tap that is controlled or off its neutral position, and that would act if it had a type."""

    table: str
    index: int
    type_column: str
    inferred_type: Literal["Ratio", "Ideal"]


def ignored_taps(grid: Grid) -> list[IgnoredTap]:
    """Find them also on transformers that are out of service, which an update may switch in."""
    if grid.format_version.startswith("2."):  # pandapower infers the types of such a file itself
        return []
    controlled = {(given.element, "tap", given.index) for given in grid.tap_controllers}
    return [
        tap
        for name, prefix, sides in _CHANGERS
        for tap in _ignored_in(name, grid.table(name), prefix, sides, controlled)
    ]


def tap_warning(taps: Sequence[IgnoredTap]) -> str:
    """Say which taps have no effect, and how to turn them on."""
    names = listing(f"{tap.table} {tap.index}" for tap in taps)
    columns = " or ".join(dict.fromkeys(tap.type_column for tap in taps))
    return (
        f"The tap position of {names} is ignored, as in pandapower, "
        f"because {columns} is not Ratio, Symmetrical or Ideal. To apply it, give the type in the "
        "grid file, or turn on infer_tap_changers in case.json or with the upload."
    )


def with_inferred_types(grid: Grid, taps: Sequence[IgnoredTap]) -> Grid:
    """Write each tap's type into the tables, so that the grid needs no setting beside it."""
    tables = dict(grid.tables)
    for name, column in dict.fromkeys((tap.table, tap.type_column) for tap in taps):
        table = tables[name]
        inferred = {
            tap.index: tap.inferred_type
            for tap in taps
            if (tap.table, tap.type_column) == (name, column)
        }
        given = zip(table.rows, table.column(column), strict=True)
        tables[name] = GridTable(
            rows=table.rows,
            columns=table.columns | {column: [inferred.get(index, kind) for index, kind in given]},
            dtypes=table.dtypes | {column: "object"},  # a wholly empty column is saved as numbers
        )
    return grid.model_copy(update={"tables": tables})


def _ignored_in(
    name: str,
    table: GridTable,
    prefix: str,
    sides: Sequence[str],
    controlled: Collection[tuple[str, str, int]],
) -> Iterator[IgnoredTap]:
    type_column = f"{prefix}_changer_type"
    if type_column not in table.columns and f"{prefix}_phase_shifter" in table.columns:
        return  # the flag of pandapower 2 stands for the type
    columns = (table.column(f"{prefix}_{term}") for term in _TERMS.split())
    rows = zip(table.rows, *columns, strict=True)
    for index, kind, has_table, side, position, neutral, step_percent, step_degree in rows:
        if kind in _ACTING_TYPES or has_table or side not in sides:
            continue
        is_idle = position == neutral and (name, prefix, index) not in controlled
        if not (is_number(position) and is_number(neutral)) or is_idle:
            continue
        if is_number(step_percent) and step_percent:
            yield IgnoredTap(name, index, type_column, "Ratio")
        elif is_number(step_degree) and step_degree:
            yield IgnoredTap(name, index, type_column, "Ideal")
