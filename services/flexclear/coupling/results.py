"""Publishing a result: what each participant may read, its settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from pydantic import Field
from sqlalchemy.orm import Session

from flexclear.chassis.markets.archive import Archive, Publication
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.metered_sales import MeteredSales
from flexclear.chassis.markets.order_books import order_shares
from flexclear.chassis.settlement.lines import new_line
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.documents import part_of
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import FullResult, Result
from flexclear.contracts.events import WelfareFound
from flexclear.core.model import Model
from flexclear.core.money import payment
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.bids import OFFERS
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.folder import case_files
from flexclear.coupling.engine.pricing.payments import Position, positions
from flexclear.coupling.tables import CouplingResultRow, CouplingRow


class Share(Model):
    """This is what one participant may read, as it is stored."""

    fills: list[ZonalFill] = Field(default_factory=list)
    blocks: list[BlockResult] = Field(default_factory=list)
    awards: list[ResponseAward] = Field(default_factory=list)


ARCHIVE = Archive(AUCTIONS, CouplingResultRow, CouplingCase, FullResult, Result, Share, case_files)


class CouplingPublication(Publication):
    def __init__(self, auction_id: str, case: CouplingCase, full: FullResult) -> None:
        self._horizon = case.horizon
        self._prices = {(cell.zone, cell.period): cell.price_per_mwh or 0.0 for cell in full.prices}
        self._positions, shares = list(positions(case, full)), _shares(case, full)
        self._awards = [award for share in shares.values() for award in share.awards]
        owed = {paid.participant: paid.amount for paid in full.payments if paid.participant}
        self._amounts = dict.fromkeys(shares, Decimal(0)) | owed
        self._summary = WelfareFound(welfare=full.welfare)
        super().__init__(auction_id, shares, document=part_of(full, Result), full_document=full)

    def store(self, session: Session) -> None:
        auction = session.get_one(CouplingRow, self.auction_id)
        self.add_row(session, CouplingResultRow)
        metered = MeteredSales(session, AUCTIONS.venue(auction), OFFERS.noun, auction.settlement)
        metered.book(list(self._lines(auction, metered)))
        AUCTIONS.tell_of_result(session, auction, self._summary, self._amounts)
        metered.announce()

    def _lines(self, auction: CouplingRow, metered: MeteredSales) -> Iterator[LineRow]:
        """An offer on named resources has its own line, apart from its seller's net sales."""
        named_mw: dict[tuple[str, str, int], float] = defaultdict(float)
        for award in self._awards:
            fields, place = (
                metered.line_fields(award.participant, award.offer),
                (award.participant, award.zone, award.period),
            )
            if fields and (mw := round(award.inside_mw + award.outside_mw, 9)) > 0:
                named_mw[place] += mw
                yield self._line(auction, self._energy(*place, mw), fields)
        net_mw = {place: -mw for place, mw in named_mw.items()}
        for position in self._positions:
            place = position.participant, position.zone, position.period
            if position.product == "energy" and place in net_mw:
                net_mw[place] += position.mw
            else:
                yield self._line(auction, position, {})
        for place, mw in net_mw.items():
            if round(mw, 7):
                yield self._line(auction, self._energy(*place, round(mw, 9)), {})

    def _energy(self, participant: str, zone: str, period: int, mw: float) -> Position:
        price = self._prices[zone, period]
        amount = payment(mw, self._horizon.period_hours, price)
        return Position(participant, "energy", zone, period, mw, price, amount)

    def _line(self, auction: CouplingRow, position: Position, metering: dict[str, Any]) -> LineRow:
        """The operator is everybody's counterparty, and so is left with the rent."""
        parties = (auction.operator_id, position.participant)[:: 1 if position.mw > 0 else -1]
        return new_line(
            self._horizon,
            position.product,
            position.amount if position.mw > 0 else 0 - position.amount,
            market="coupling",
            subject_id=auction.id,
            payer_id=parties[0],
            payee_id=parties[1],
            location=f"coupling/{auction.operator_id}/{position.zone}",
            period=position.period,
            ordered_mw=abs(position.mw),
            price_per_mwh=position.price_per_mwh,
            **metering,
        )


def _shares(case: CouplingCase, full: FullResult) -> dict[str, Share]:
    shares: dict[str, Share] = order_shares(Share, ZonalFill, case.orders, full)
    for offer, used in zip(case.demand_response, full.response_fills, strict=True):
        bid = BidRef.in_case(offer.id, offer.participant or "").bid
        fields = dict(offer) | dict(used) | {"offer": bid}
        award = ResponseAward.model_validate(fields, extra="ignore")
        shares[award.participant].awards.append(award)
    return shares
