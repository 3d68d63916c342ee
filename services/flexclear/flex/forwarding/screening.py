"""Deciding which of a call's left-over blocks may go on. All its bidders' are checked together."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.consents import leg_view, legs_from
from flexclear.chassis.forwarding.courier import tell_bidder
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.platform import Platform
from flexclear.core.progress import Progress
from flexclear.flex.calls import day_state, days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.resale import Resale, unsafe_resales
from flexclear.flex.grids.sites import Locator

_GONE = "its bus or connection is no longer in the grid"


def screen(platform: Platform, forwarding_id: str, progress: Progress) -> None:
    with platform.database.reading() as session:
        call = session.get_one(CallRow, session.get_one(ForwardingRow, forwarding_id).subject_id)
        if not (legs := _unchecked(session, call)):
            return
        state, schedule = _state(session, call), call.schedule
        locator = day_state.locator_of(session, schedule)
        day = day_state.call_day(session, call, locator)
        asked = list(_resales([(leg, leg.mw) for leg in legs], locator))
        offered = [leg for leg in days.legs_of(session, schedule) if leg.status != "checking"]
        out = list(_resales([(leg, leg_view(leg).open_mw) for leg in offered], locator))
        gone = {_name(leg) for leg in legs} - {block.id for block in asked}
    reasons = dict.fromkeys(gone, _GONE) | unsafe_resales(day, asked, out, progress)
    with platform.transaction() as session:
        call = session.get_one(CallRow, call.id)
        days.lock_day(session, call.schedule)
        if (legs := _unchecked(session, call)) and _state(session, call) != state:
            raise NotYetError("checking again, since the day has moved on")
        for leg in legs:
            leg.reason = reasons.get(_name(leg))
            leg.status = "kept" if leg.reason else "sending"
        for row, kept in groupby((leg for leg in legs if leg.reason), lambda leg: leg.forwarding):
            tell_bidder(session, row, list(kept))


def _unchecked(session: Session, call: CallRow) -> list[LegRow]:
    query = legs_from([call.id]).where(LegRow.status == "checking")
    return list(session.scalars(query.order_by(LegRow.forwarding_id)))


def _state(session: Session, call: CallRow) -> tuple[int, int]:
    """Return two counts that change with everything that a check depends on."""
    checked = sum(leg.status != "checking" for leg in days.legs_of(session, call.schedule))
    return day_state.revision(session, call.schedule), checked


def _name(leg: LegRow) -> str:
    return BidRef(leg.forwarding.participant_id, leg.bid).case_id


def _resales(offers: Iterable[tuple[LegRow, float]], locator: Locator) -> Iterator[Resale]:
    """Yield the legs that offer any MW, and that have a bus in the locator's version."""
    for leg, mw in offers:
        if mw and (bus := locator.bus(*days.site_of_leg(leg))) is not None:
            terms = leg.terms["mvar_per_mw"], leg.price_per_mwh
            yield Resale(_name(leg), bus, leg.period, mw, *terms)
