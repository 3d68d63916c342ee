"""An option is a block that is reserved for a fee, and activated later if it is needed.

New options are offered in the table of blocks. This product's table has those that are held.
"""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Block, Result
from flexclear.core.cases.replay import Figures
from flexclear.core.errors import Fault
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products.blocks import read_blocks
from flexclear.flex.engine.products.tables import ProductTables


class Tables(ProductTables):
    case_field, manifest_field, row_model = "held_options", "held_options", Block
    has_new_bids = False

    def read(self, folder: CaseFolder) -> list[Block]:
        return read_blocks(folder, folder.manifest.held_options)

    def case_faults(self, case: FlexCase) -> Iterator[Fault]:
        if both := {bid.id for bid in case.blocks} & {held.id for held in case.held_options}:
            yield Fault(message=f"{min(both)} is a bid too")

    def figures(self, result: Result) -> Figures:
        return {
            **({"the options' expected cost": expected_cost(result)} if result.cover else {}),
            **{f"MW reserved of {option.block}": option.mw for option in result.reservations},
        }


def expected_cost(result: Result) -> float:
    return sum(period.expected_cost for period in result.cover.options) if result.cover else 0.0
