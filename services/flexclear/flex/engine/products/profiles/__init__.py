"""A profile offers alternatives that each move several buses and periods by one factor."""

from collections.abc import Iterable, Iterator

from flexclear.contracts.flex.clearing import Profile, Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.core.model import Index
from flexclear.core.tables import Table
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.profiles.bids import (
    CaseProfileRow,
    profile_faults,
    profiles_of,
    rows_of,
)
from flexclear.flex.engine.products.tables import ProductTables


class _PortfolioRow(CaseProfileRow):
    """In a case with portfolios, a profile that names one needs no buses."""

    bus: Index | None = None  # type: ignore[assignment]


class Tables(ProductTables):
    case_field, manifest_field, row_model = "profiles", "profiles", CaseProfileRow

    def read(self, folder: CaseFolder) -> list[Profile]:
        manifest, listed = folder.manifest, folder.listed_portfolios

        def faults(table: Table[CaseProfileRow]) -> Iterator[Fault]:
            named = _portfolios_by_id(table.rows)
            yield from profile_faults(table.row_numbers, table.rows, manifest.horizon, folder.buses)
            with_aggregator = {row.id for row in table.rows if row.aggregator}
            for number, row in zip(table.row_numbers, table.rows, strict=True):
                if row.id not in with_aggregator:
                    yield Fault(row=number, column="aggregator", message="is needed")
                yield from listed.faults(number, named.get(row.id), row.bus, row.direction)

        model = _PortfolioRow if manifest.portfolios else CaseProfileRow
        rows = folder.rows(manifest.profiles, model, faults, manifest.bids_format)
        named = _portfolios_by_id(rows)
        return profiles_of(
            [
                row.model_copy(update={"bus": listed.bus_of(named[row.id], row.bus)})
                if row.id in named
                else row
                for row in rows
            ]
        )

    def rows(self, case: FlexCase) -> list[CaseProfileRow] | None:
        return [row for profile in case.profiles for row in rows_of(profile)] or None

    def figures(self, result: Result) -> Figures:
        return {
            f"factor of {answer.profile}, option {answer.option}": answer.factor
            for answer in result.profiles
        }


def _portfolios_by_id(rows: Iterable[CaseProfileRow]) -> dict[str, str]:
    return {row.id: row.portfolio for row in rows if row.portfolio}
