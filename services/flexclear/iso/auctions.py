"""Use cases: opening an auction, taking its offers, and what is sealed at its gate.

A unit or a contract is stored whole, and comes and goes as the rows of a table.
"""

from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.iso.api import Auction, NewAuction
from flexclear.contracts.iso.offers import Contract, ContractRow, Unit, UnitRow
from flexclear.contracts.registry import Role
from flexclear.core.errors import refuse
from flexclear.core.tables import Table
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.inputs.contracts import contract_rows, fold_contracts
from flexclear.iso.engine.inputs.folding import Folded, ItemT, RowT, by_id
from flexclear.iso.engine.inputs.units import fold_units, unit_rows
from flexclear.iso.tables import ContractOfferRow, IsoAuctionRow, OfferRow, UnitOfferRow
from flexclear.iso.uploads import get_upload


def open_auction(
    session: Session, operator: Caller, new: NewAuction, system: CommitmentCase
) -> Auction:
    check_gate(new.gate_at)
    load = get_upload(session, operator, new.load_id)
    row = IsoAuctionRow(
        id=new_id("iso"),
        operator_id=operator.participant_id,
        gate_at=new.gate_at,
        terms=new.model_dump(mode="json", exclude={"gate_at"})
        | load.model_dump(mode="json", include={"grid_id", "horizon"}),
        buses=system.network.buses if system.network else None,
        system=documents.store(session, system),
    )
    return AUCTIONS.open(session, row, view)


def view(row: IsoAuctionRow) -> Auction:
    return view_with(Auction, row, **row.terms)


def _gather(session: Session, auction: IsoAuctionRow) -> CommitmentCase:
    def offers(table: type[OfferRow]) -> list[dict[str, Any]]:
        rows = session.scalars(select(table).filter_by(auction_id=auction.id))
        return [
            row.terms
            | {"id": BidRef(row.participant, row.id).case_id, "participant": row.participant}
            for row in rows
        ]

    units = by_id(map(Unit.model_validate, offers(UnitOfferRow)))
    contracts = by_id(map(Contract.model_validate, offers(ContractOfferRow)))
    system = documents.load(session, auction.system, CommitmentCase)
    return system.model_copy(update={"units": units, "contracts": contracts})


AUCTIONS = Auctions("iso", "auction", IsoAuctionRow, [Role.GENERATOR, Role.AGGREGATOR], _gather)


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
