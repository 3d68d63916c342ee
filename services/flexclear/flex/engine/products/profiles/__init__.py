"""A profile offers alternatives that each move several buses and periods by one factor."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Profile, Result
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.core.tables import Table
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.profiles.bids import profile_faults, profiles_of, rows_of
from flexclear.flex.engine.products.tables import ProductTables


class Tables(ProductTables):
    case_field, manifest_field, row_model = "profiles", "profiles", ProfileRow

    def read(self, folder: CaseFolder) -> list[Profile]:
        manifest = folder.manifest

        def faults(table: Table[ProfileRow]) -> Iterator[Fault]:
            yield from profile_faults(table.row_numbers, table.rows, manifest.horizon, folder.buses)
            with_aggregator = {row.id for row in table.rows if row.aggregator}
            for number, row in zip(table.row_numbers, table.rows, strict=True):
                if row.id not in with_aggregator:
                    yield Fault(row=number, column="aggregator", message="is needed")

        return profiles_of(folder.rows(manifest.profiles, ProfileRow, faults, manifest.bids_format))

    def rows(self, case: FlexCase) -> list[ProfileRow] | None:
        return [row for profile in case.profiles for row in rows_of(profile)] or None

    def figures(self, result: Result) -> Figures:
        return {
            f"factor of {answer.profile}, option {answer.option}": answer.factor
            for answer in result.profiles
        }
