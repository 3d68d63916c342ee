"""A block offers MW at one bus in one period, and may take the energy back in others."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Block, Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.core.model import Index
from flexclear.core.tables import Table
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.blocks.bids import block_faults
from flexclear.flex.engine.products.resources import unknown_resources
from flexclear.flex.engine.products.tables import ProductTables


class _BlockRow(Block):
    """In a case with portfolios, a block that names one needs no bus."""

    bus: Index | None = None  # type: ignore[assignment]


class Tables(ProductTables):
    case_field, manifest_field, row_model = "blocks", "bids", Block

    def read(self, folder: CaseFolder) -> list[Block]:
        return read_blocks(folder, folder.manifest.bids)

    def rows(self, case: FlexCase) -> list[Block]:
        """The table is written even if it is empty, so that a case without bids reads back."""
        return case.blocks

    def figures(self, result: Result) -> Figures:
        return {
            **{f"MW activated of {award.block}": award.mw for award in result.activations},
            **{
                f"MW paid back by {payback.block} in period {payback.period}": payback.mw
                for payback in result.paybacks
            },
        }


def read_blocks(folder: CaseFolder, name: str | None) -> list[Block]:
    listed = folder.listed_portfolios

    def faults(table: Table[Block]) -> Iterator[Fault]:
        ids, horizon = table.columns["id"], folder.manifest.horizon
        yield from block_faults(table.row_numbers, ids, table.rows, horizon, folder.buses)
        yield from unknown_resources(table, folder)
        for row, block in zip(table.row_numbers, table.rows, strict=True):
            yield from listed.faults(row, block.portfolio, block.bus, block.direction)
            if block.portfolio and block.payback_factor:
                yield from listed.payback_faults(row, block.portfolio, block.direction)

    model = _BlockRow if folder.manifest.portfolios else Block
    rows = folder.rows(name, model, faults, folder.manifest.bids_format)
    return [listed.with_bus(block, Block) for block in rows]
