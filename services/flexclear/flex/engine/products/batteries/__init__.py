"""A battery moves either way, and ends the day as full as it began it."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Battery, EarlierMove, Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.core.tables import Table
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.batteries.bids import battery_faults
from flexclear.flex.engine.products.resources import unknown_names, unknown_resources
from flexclear.flex.engine.products.tables import ProductTables

MAX_EARLIER_MOVES = 1_000_000


class EarlierMoveTables(ProductTables):
    case_field, manifest_field, row_model = "earlier_moves", "earlier_moves", EarlierMove
    has_new_bids = False

    def read(self, folder: CaseFolder) -> list[EarlierMove]:
        """Rows for one battery and period add up, since several calls may have ordered it."""
        manifest, horizon = folder.manifest, folder.manifest.horizon

        def faults(table: Table[EarlierMove]) -> Iterator[Fault]:
            if len(table.rows) > MAX_EARLIER_MOVES:
                yield Fault(message=f"earlier moves may have at most {MAX_EARLIER_MOVES:,} rows")
                return
            yield from unknown_names(table, "battery", lambda: Tables().read(folder))
            for row, move in zip(table.row_numbers, table.rows, strict=True):
                if move.period > horizon.period_count:
                    yield Fault(row=row, column="period", message=horizon.lacks(move.period))

        moves = folder.rows(manifest.earlier_moves, EarlierMove, faults, manifest.bids_format)
        if moves and manifest.commitments is None:
            folder.warn(
                f"{manifest.earlier_moves}: these moves count for the batteries' charge only. "
                "The grid sees them if they are in the schedule or in commitments."
            )
        return moves

    def figures(self, result: Result) -> Figures:
        return {}


class Tables(ProductTables):
    case_field, manifest_field, row_model = "batteries", "batteries", Battery
    further_tables = (EarlierMoveTables,)

    def read(self, folder: CaseFolder) -> list[Battery]:
        manifest = folder.manifest

        def faults(table: Table[Battery]) -> Iterator[Fault]:
            rows, ids = table.row_numbers, table.columns["id"]
            yield from battery_faults(rows, ids, table.rows, manifest.horizon, folder.buses)
            yield from unknown_resources(table, folder)

        return folder.rows(manifest.batteries, Battery, faults, manifest.bids_format)

    def figures(self, result: Result) -> Figures:
        return {
            f"MW of the battery {move.battery} in period {move.period}": move.mw
            for move in result.battery_moves
        }
