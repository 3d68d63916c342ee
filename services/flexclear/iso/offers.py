"""Use cases: a generator's units and an aggregator's contracts in an auction.

Each is stored whole, and comes and goes as the rows of a table.
"""

from collections.abc import Callable, Collection
from typing import Any

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import Desk
from flexclear.chassis.markets.bidding import Bids
from flexclear.contracts.iso.offers import Contract, ContractRow, Unit, UnitRow
from flexclear.core.errors import refuse
from flexclear.core.tables import Table
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.contracts import contract_rows, fold_contracts
from flexclear.iso.engine.inputs.folding import Folded, ItemT, RowT
from flexclear.iso.engine.inputs.units import fold_units, unit_rows
from flexclear.iso.tables import ContractOfferRow, IsoAuctionRow, OfferRow, UnitOfferRow

MAX_OFFERS = 5000


def _desk(
    noun: str,
    stored: type[OfferRow],
    models: tuple[type[RowT], type[ItemT]],
    fold: Callable[[Table[RowT], Collection[int] | None, Timeline], Folded[ItemT]],
    unfold: Callable[[ItemT], list[RowT]],
) -> Desk[OfferRow, IsoAuctionRow, RowT]:
    def checked(
        book: Bids[OfferRow, IsoAuctionRow], _: Caller, table: Table[RowT]
    ) -> list[dict[str, Any]]:
        auction = book.subject
        buses = None if auction.buses is None else set(auction.buses)
        folded = fold(table, buses, Timeline.of(auction.horizon))
        offers = list(folded.items.values())
        refuse(
            [
                *folded.faults,
                *book.id_faults(list(folded.items), [own.id for own in offers]),
                *book.signature_faults(
                    table.row_numbers, "participant", table.columns["participant"]
                ),
            ]
        )
        return [
            {"id": own.id, "terms": own.model_dump(exclude={"id", "participant"})} for own in offers
        ]

    def rows(row: OfferRow) -> list[RowT]:
        return unfold(models[1](**row.terms, id=row.id, participant=row.participant))

    return Desk(AUCTIONS, noun, stored, models[0], MAX_OFFERS, checked, rows)


UNITS = _desk("unit", UnitOfferRow, (UnitRow, Unit), fold_units, unit_rows)
CONTRACTS = _desk(
    "contract", ContractOfferRow, (ContractRow, Contract), fold_contracts, contract_rows
)
