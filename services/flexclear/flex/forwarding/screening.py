"""Deciding which of a call's left-over blocks may go on. All its bidders' are checked together."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import legs_from
from flexclear.chassis.forwarding.courier import tell_bidder
from flexclear.chassis.forwarding.positions import follow_legs
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.platform import Platform
from flexclear.core.progress import Progress
from flexclear.flex.calls import day_state, days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.resale import Resale, unsafe_resales
from flexclear.flex.forwarding.endurance import beyond_limits
from flexclear.flex.grids.spots import Spots

_GONE = "its bus or connection is no longer in the grid"


def screen(platform: Platform, forwarding_id: str, progress: Progress) -> None:
    with platform.database.reading() as session:
        call = session.get_one(CallRow, session.get_one(ForwardingRow, forwarding_id).subject_id)
        if not (legs := _unchecked(session, call)):
            return
        state, schedule = _state(session, call), call.schedule
        locator = day_state.locator_of(session, schedule)
        day = day_state.call_day(session, call, locator)
        barred = {_name(leg): reason for leg, reason in beyond_limits(session, call, legs)}
        asked = list(_resales((leg for leg in legs if _name(leg) not in barred), locator))
        day = day.model_copy(update={"portfolios": locator.portfolios()})
        gone = {_name(leg) for leg in legs} - {block.id for block in asked}
    reasons = dict.fromkeys(gone, _GONE) | barred | unsafe_resales(day, asked, progress=progress)
    with platform.transaction() as session:
        call = session.get_one(CallRow, call.id)
        days.lock_day(session, call.schedule)
        if (legs := _unchecked(session, call)) and _state(session, call) != state:
            raise NotYetError("checking again, since the day has moved on")
        for leg in legs:
            leg.reason = reasons.get(_name(leg))
            leg.status = "kept" if leg.reason else "sending"
        by_bidder = groupby((leg for leg in legs if leg.reason), lambda leg: leg.forwarding)
        kept = {row: list(own) for row, own in by_bidder}
        for row, own in kept.items():
            follow_legs(session, row, own)
        session.flush()
        for row, own in kept.items():
            tell_bidder(session, row, own)


def _unchecked(session: Session, call: CallRow) -> list[LegRow]:
    query = legs_from([call.id]).where(LegRow.status == "checking")
    return list(session.scalars(query.order_by(LegRow.forwarding_id)))


def _state(session: Session, call: CallRow) -> tuple[int, int]:
    """Return two counts that change with everything that a check depends on."""
    checked = sum(leg.status != "checking" for leg in days.legs_of(session, call.schedule))
    return day_state.revision(session, call.schedule), checked


def _name(leg: LegRow) -> str:
    return BidRef(leg.forwarding.participant_id, leg.bid).case_id


def _resales(legs: Iterable[LegRow], locator: Spots) -> Iterator[Resale]:
    """Yield the legs that have a place in the locator's version."""
    for leg in legs:
        if spot := locator.spot(*days.place_of_leg(leg)):
            terms = leg.mw, leg.terms["mvar_per_mw"], leg.price_per_mwh
            yield Resale(_name(leg), spot.bus, leg.period, *terms, spot.portfolio)
