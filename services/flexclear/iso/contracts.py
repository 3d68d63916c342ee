"""What an aggregator's contracts hold of their resources, as offers and once they are awarded."""

from collections.abc import Iterator, Mapping, Sequence

from sqlalchemy.orm import Session

from flexclear.chassis.markets.backing import Offer
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.holds import BackedBid, Hold
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.contracts.iso.offers import Contract, Window
from flexclear.iso.engine.case import Timeline
from flexclear.iso.tables import ContractOfferRow


def offers_of(row: int, contract: Contract, time: Timeline) -> Iterator[Offer]:
    """Yield what may be called day-ahead, and on top of that in real time."""
    for stage in ("", "real_time_"):
        hours, calls = (
            getattr(contract, name) if (own := getattr(contract, stage + name)) is None else own
            for name in ("max_hours", "max_calls")
        )
        offered = [
            (_periods(window), getattr(window, f"{stage}max_mw")) for window in contract.windows
        ]
        by_size = sorted(
            (mw for periods, mw in offered for _ in periods[: time.periods]), reverse=True
        )
        most = None if hours is None or calls is None else time.periods_within(hours) * calls
        share = sum(by_size[:most]) / (sum(by_size) or 1.0)
        yield from (Offer(row, contract.id, periods, mw, share) for periods, mw in offered)


def real_time_reserve(
    contracts: Sequence[Contract], backed: Mapping[tuple[str, str], BackedBid], time: Timeline
) -> Iterator[Hold]:
    """Yield what the operator may still call in real time, once the day ahead is published."""
    for contract in contracts:
        ref = BidRef.in_case(contract.id, contract.participant or "")
        if bid := backed.get(ref):
            for offer in list(offers_of(0, contract, time))[len(contract.windows) :]:
                for period in offer.periods if offer.mw else ():
                    hold = Hold(*ref, bid.pool, period, "up", offer.mw, state="reserved")
                    yield hold._replace(energy_share=offer.energy_share, portfolio=bid.portfolio)


def cut_contract(session: Session, key: tuple[str, str, str], share: float) -> list[str]:
    """Scale all windows of a contract, unless that leaves one below its minimum."""
    row = session.get_one(ContractOfferRow, key)
    windows = [
        window | {name: round(window[name] * share, 9) for name in ("max_mw", "real_time_max_mw")}
        for window in row.terms["windows"]
    ]
    stages = [
        (window[f"{stage}min_mw"], window[f"{stage}max_mw"])
        for window in windows
        for stage in ("", "real_time_")
    ]
    if any(least > most for least, most in stages) or max(most for _, most in stages) < LEAST_MW:
        session.delete(row)
        return [row.id]
    row.terms = row.terms | {"windows": windows}
    return []


def _periods(window: Window) -> range:
    return range(window.period, window.to_period + 1)
