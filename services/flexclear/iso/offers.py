"""Use cases: a generator's units and an aggregator's contracts in an auction.

Each is stored whole, and comes and goes as the rows of a table.
"""

from collections.abc import Callable, Collection

from flexclear.chassis.markets.bid_kinds import BidKind, Records, without_lookup
from flexclear.chassis.markets.bidding import Post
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


def _offer_kind(
    noun: str,
    table: type[OfferRow],
    form: type[RowT],
    whole: type[ItemT],
    fold: Callable[[Table[RowT], Collection[int] | None, Timeline], Folded[ItemT]],
    unfold: Callable[[ItemT], list[RowT]],
) -> BidKind[IsoAuctionRow, RowT]:
    def check(post: Post[IsoAuctionRow, RowT]) -> Records:
        auction = post.stored.subject
        buses = None if auction.buses is None else set(auction.buses)
        folded = fold(post.table, buses, Timeline.of(auction.horizon))
        offers = list(folded.items.values())
        id_faults = post.id_faults(list(folded.items), [offer.id for offer in offers])
        refuse([*folded.faults, *id_faults, *post.signature_faults("participant")])
        key = {"id", "participant"}
        return [{"id": offer.id, "terms": offer.model_dump(exclude=key)} for offer in offers]

    def rows_of(offer: OfferRow) -> list[RowT]:
        return unfold(whole(**offer.terms, id=offer.id, participant=offer.participant))

    return BidKind(AUCTIONS, noun, table, form, MAX_OFFERS, without_lookup(check), rows_of)


UNITS = _offer_kind("unit", UnitOfferRow, UnitRow, Unit, fold_units, unit_rows)
CONTRACTS = _offer_kind(
    "contract", ContractOfferRow, ContractRow, Contract, fold_contracts, contract_rows
)
