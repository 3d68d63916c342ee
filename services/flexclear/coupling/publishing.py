"""Publishing a result: its documents, its settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Iterator

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import FullResult, Result
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.pricing.payments import positions
from flexclear.coupling.results import Share
from flexclear.coupling.tables import CouplingResultRow, CouplingRow


class Publication:
    """Written out beforehand, so that a large book does not hold the database's write lock long."""

    def __init__(self, auction_id: str, case: CouplingCase, full: FullResult) -> None:
        self._auction_id, self._horizon, self._welfare = auction_id, case.horizon, full.welfare
        self._positions = list(positions(case, full))
        self._amounts = {own.participant: own.amount for own in full.payments if own.participant}
        self._public = full.model_dump_json(include=set(Result.model_fields)).encode()
        self._full = full.model_dump_json().encode()
        self._shares = {n: own.model_dump_json().encode() for n, own in _shares(case, full).items()}

    def store(self, session: Session) -> None:
        auction = session.get_one(CouplingRow, self._auction_id)
        row = CouplingResultRow(
            auction_id=auction.id,
            document=documents.store(session, self._public),
            shares={name: documents.store(session, own) for name, own in self._shares.items()},
            full_document=documents.store(session, self._full),
        )
        session.add(row)
        open_lines(session, list(self._lines(auction)))
        amounts = {name: self._amounts.get(name, 0) for name in self._shares | self._amounts}
        AUCTIONS.tell_of_result(session, auction, {"welfare": self._welfare}, amounts)

    def _lines(self, auction: CouplingRow) -> Iterator[LineRow]:
        """The operator is everybody's counterparty, and so is left with the rent."""
        for own in self._positions:
            parties = (auction.operator_id, own.participant)[:: 1 if own.mw > 0 else -1]
            yield new_line(
                self._horizon,
                own.product,
                own.amount if own.mw > 0 else 0 - own.amount,
                market="coupling",
                subject_id=auction.id,
                bid="",
                payer_id=parties[0],
                payee_id=parties[1],
                location=f"coupling/{auction.operator_id}/{own.zone}",
                meters=[],
                terms={},
                period=own.period,
                direction="up",
                ordered_mw=abs(own.mw),
                price_per_mwh=own.price_per_mwh,
            )


def _shares(case: CouplingCase, full: FullResult) -> dict[str, Share]:
    shares: dict[str, Share] = defaultdict(Share)
    terms = [name for name in ZonalFill.model_fields if name not in ("order", "mw")]
    for fill, *row in zip(full.fills, *(getattr(case.orders, n) for n in terms), strict=True):
        fields = dict(zip(terms, row, strict=True))
        own = ZonalFill(**fields, order=fill.order.partition("/")[2], mw=fill.mw)
        shares[own.participant].fills.append(own)
    for block in full.blocks:
        shares[block.participant].blocks.append(block)
    for offer, used in zip(case.demand_response, full.response_fills, strict=True):
        fields = dict(offer) | dict(used) | {"offer": offer.id.partition("/")[2]}
        award = ResponseAward.model_validate(fields, extra="ignore")
        shares[award.participant].awards.append(award)
    return shares
