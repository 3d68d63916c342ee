"""Use cases: opening an auction, and what is sealed at its gate."""

from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.calling import named_scenarios
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.markets.order_books import sealed_rows
from flexclear.chassis.platform import Platform
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import view_with
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.coupling.api import Auction, NewAuction
from flexclear.contracts.coupling.market import ResponseOffer, ZoneForecast
from flexclear.contracts.registry import Role
from flexclear.core.backing import Backing
from flexclear.core.errors import Fault, refuse
from flexclear.core.orderbook.orders import MAX_PRICE
from flexclear.coupling.engine.case import CouplingCase, ZonalOrders
from flexclear.coupling.engine.instance.tables import fold_links, link_rows, scenarios_of
from flexclear.coupling.tables import CouplingRow, ResponseOfferRow, ZonalOrderRow, ZoneForecastRow

_UNNAMED = dict.fromkeys(Backing.model_fields)
"""A clearing does not depend on the resources behind an offer, so they are not sealed."""


def assemble(platform: Platform, operator: Caller, new: NewAuction) -> CouplingCase:
    """Build the case without bids. It may wait for scenarios, so hold no transaction."""
    case = CouplingCase(**dict(new.rules), links=new.links)
    refuse(case.faults())
    source = "coupling", operator.participant_id, new.scenario_set_id, new.horizon
    scenarios = named_scenarios(platform, *source, lambda drawn: scenarios_of(drawn, case.places()))
    links = fold_links(link_rows(new.links, new.horizon), new.horizon)  # as an export reads back
    return case.model_copy(update={"links": links, "scenarios": scenarios})


def open_auction(
    session: Session, operator: Caller, new: NewAuction, system: CouplingCase
) -> Auction:
    refuse([*system.faults(), *_faults(session, operator, new)])
    check_gate(new.gate_at)
    row = CouplingRow(
        id=new_id("coupling"),
        operator_id=operator.participant_id,
        gate_at=new.gate_at,
        require_resources=new.require_resources or new.strict,
        strict=new.strict,
        terms=new.model_dump(mode="json", exclude={"gate_at", "require_resources", "strict"})
        | {"settlement": new.in_force(new.settlement)},
        system=documents.store(session, system),
    )
    return AUCTIONS.open(session, row, view)


def view(row: CouplingRow) -> Auction:
    return view_with(Auction, row, **row.terms)


def _faults(session: Session, operator: Caller, new: NewAuction) -> Iterator[Fault]:
    for at, zone in enumerate(new.zones):
        nemo = session.get(ParticipantRow, zone.nemo_id) if zone.nemo_id else None
        if nemo is None or Role.ZONE not in nemo.roles or nemo.id == operator.participant_id:
            message = "should be another participant, with the role zone"
            yield Fault(field=f"zones.{at}.nemo_id", message=message)
    if new.price_cap_per_mwh == MAX_PRICE:
        message = f"should be below {MAX_PRICE:,.0f}, since demand may be shed at it"
        yield Fault(field="price_cap_per_mwh", message=message)


def _gather(session: Session, auction: CouplingRow) -> CouplingCase:
    forecasts = [
        ZoneForecast(**fields)
        for forecast in session.scalars(select(ZoneForecastRow).filter_by(auction_id=auction.id))
        for fields in forecast.rows
    ]
    offers = [
        ResponseOffer(
            **offer.rows[0] | _UNNAMED | {"id": BidRef(offer.participant, offer.id).case_id}
        )
        for offer in session.scalars(select(ResponseOfferRow).filter_by(auction_id=auction.id))
    ]
    posted = {
        "orders": ZonalOrders.of_rows(sealed_rows(session, ZonalOrderRow, auction.id, ZonalOrders)),
        "forecasts": sorted(forecasts, key=lambda row: (row.zone, row.period)),
        "demand_response": sorted(offers, key=lambda offer: offer.id),
    }
    return documents.load(session, auction.system, CouplingCase).model_copy(update=posted)


def _cut_offer(session: Session, key: tuple[str, str, str], share: float) -> list[str]:
    offer = session.get_one(ResponseOfferRow, key)
    if (left_mw := round(offer.rows[0]["quantity_mw"] * share, 9)) < LEAST_MW:
        session.delete(offer)
        return [offer.id]
    offer.rows = [offer.rows[0] | {"quantity_mw": left_mw}]
    return []


_BIDDERS = [Role.ZONE, Role.AGGREGATOR]
AUCTIONS = Auctions("coupling", "auction", CouplingRow, _BIDDERS, _gather, {"offer": _cut_offer})
