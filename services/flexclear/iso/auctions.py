"""Use cases: opening an auction, taking its offers, and what is sealed at its gate.

A unit or a contract is stored whole, and comes and goes as the rows of a table.
"""

from collections.abc import Callable, Collection
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.backing import Backers
from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.iso.api import Auction, NewAuction
from flexclear.contracts.iso.offers import Contract, ContractRow, Unit, UnitRow
from flexclear.contracts.registry import Role
from flexclear.core.backing import Backing
from flexclear.core.errors import refuse
from flexclear.core.tables import Table
from flexclear.iso.contracts import cut_contract, offers_of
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
        require_resources=new.require_resources or new.strict,
        strict=new.strict,
        terms=new.model_dump(mode="json", exclude={"gate_at", "require_resources", "strict"})
        | {"settlement": new.in_force(new.settlement)}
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


_BIDDERS = [Role.GENERATOR, Role.AGGREGATOR]
AUCTIONS = Auctions("iso", "auction", IsoAuctionRow, _BIDDERS, _gather, {"contract": cut_contract})


MAX_OFFERS = 5000


def _folded(
    post: Post[IsoAuctionRow, RowT],
    fold: Callable[[Table[RowT], Collection[int] | None, Timeline], Folded[ItemT]],
) -> Folded[ItemT]:
    """Return the offers of a post, with all that is wrong with them."""
    auction = post.stored.subject
    buses = None if auction.buses is None else set(auction.buses)
    folded = fold(post.table, buses, Timeline.of(auction.horizon))
    id_faults = post.id_faults(list(folded.items), [offer.id for offer in folded.items.values()])
    return Folded(folded.items, [*folded.faults, *id_faults, *post.signature_faults("participant")])


def _record(offer: Unit | Contract) -> dict[str, Any]:
    return {"id": offer.id, "terms": offer.model_dump(exclude={"id", "participant"})}


def _check_units(post: Post[IsoAuctionRow, UnitRow]) -> Records:
    return [_record(unit) for unit in _folded(post, fold_units).whole()]


def _check_contracts(post: Post[IsoAuctionRow, ContractRow]) -> Records:
    auction, folded = post.stored.subject, _folded(post, fold_contracts)
    backers, time = Backers(post, AUCTIONS.venue(auction)), Timeline.of(auction.horizon)
    offers = [
        offer for row, contract in folded.items.items() for offer in offers_of(row, contract, time)
    ]
    refuse([*folded.faults, *dict.fromkeys(backers.hold(offers, "max_mw"))])
    return [
        _record(contract) | vars(backers.backings.get(contract.id, Backing()))
        for contract in folded.items.values()
    ]


def _unit_rows(offer: UnitOfferRow) -> list[UnitRow]:
    return unit_rows(Unit(**offer.terms, id=offer.id, participant=offer.participant))


def _contract_rows(offer: ContractOfferRow) -> list[ContractRow]:
    rows = contract_rows(Contract(**offer.terms, id=offer.id, participant=offer.participant))
    backing = {name: getattr(offer, name) for name in Backing.model_fields}
    return [row.model_copy(update=backing) for row in rows]


UNITS = BidKind(
    AUCTIONS,
    "unit",
    UnitOfferRow,
    UnitRow,
    MAX_OFFERS,
    without_lookup(_check_units),
    _unit_rows,
    takes_synonyms=False,
)
CONTRACTS = BidKind(
    AUCTIONS,
    "contract",
    ContractOfferRow,
    ContractRow,
    MAX_OFFERS,
    without_lookup(_check_contracts),
    _contract_rows,
    takes_synonyms=False,
)
