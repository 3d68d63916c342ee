"""Use cases: opening an auction, and what is sealed at its gate."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions, clearing_job
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.iso.api import Auction, NewAuction
from flexclear.contracts.iso.offers import Contract, Unit
from flexclear.contracts.registry import Role
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.folding import by_id
from flexclear.iso.tables import ContractOfferRow, IsoAuctionRow, OfferRow, UnitOfferRow
from flexclear.iso.uploads import get_upload

CLEAR = "iso.clear"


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


AUCTIONS = Auctions(
    "iso",
    "auction",
    IsoAuctionRow,
    [Role.GENERATOR, Role.AGGREGATOR],
    _gather,
    clearing_job("iso", CLEAR),
)
