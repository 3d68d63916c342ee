"""A result becomes FlexOrders, unless a revocation crosses them."""

from contextlib import suppress
from datetime import datetime, timedelta
from decimal import ROUND_UP, Decimal

import shapeshifter_uftp as uftp
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.profiles import Cause
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.products.intake import bid_kind
from flexclear.flex.products.profiles import orders as profile_orders
from flexclear.flex.products.profiles.bids import INTAKE
from flexclear.flex.products.profiles.tables import ProfileAwardRow, ProfileBidRow
from flexclear.flex.uftp import terms
from flexclear.flex.uftp.conversations import Talks, content_of, lock_messages
from flexclear.flex.uftp.settlements import settle_day
from flexclear.flex.uftp.tables import MessageRow
from flexclear.flex.uftp.terms import RejectionError

CROSSING = timedelta(minutes=15)
"""An order can be rejected or revoked for at most this long after it was delivered."""
_LEAST_PATIENCE, _MOST_PATIENCE = timedelta(minutes=2), timedelta(hours=1)


def order_flexibility(session: Session, call: CallRow) -> None:
    """Send an order for each profile of the call's result that came in as an offer."""
    ordered = profile_orders.ordered_on_day(call.schedule).where(ProfileAwardRow.call_id == call.id)
    orders = session.scalars(ordered.order_by(ProfileAwardRow.aggregator)).all()
    offered = [order for order in orders if _was_offered(session, order)]
    for order in offered:
        lock_messages(session, order.aggregator)
    # Cancelling takes the payee's lock and then the feed's, so all payees are locked first.
    days.lock_day(session, call.schedule)
    lock_payees(session, (order.aggregator for order in offered))
    for order in offered:
        talks = Talks.between(session, order.aggregator, call.grid.dso_id)
        if talks is None:
            profile_orders.cancel(session, order, "undelivered")
        elif talks.rows("FlexOfferRevocation", topic=order.profile, result="Accepted"):
            profile_orders.cancel(session, order, "revoked")
        else:
            offer = content_of(talks.referred("FlexOffer", order.profile, result="Accepted"))
            deadline = min(_deadline(session, order), terms.expiry_of(offer))
            talks.send(_flex_order(offer, order), deadline, call_id=call.id, topic=order.id)


def offer_has_expired(talks: Talks, sent: MessageRow) -> bool:
    """Tell whether it is too late for this FlexOrder, as after a clearing that was held up."""
    order = talks.session.get_one(ProfileAwardRow, sent.topic)
    offer = content_of(talks.referred("FlexOffer", order.profile, result="Accepted"))
    return terms.expiry_of(offer) <= now()


def revoke(talks: Talks, revocation: uftp.FlexOfferRevocation, row: MessageRow) -> None:
    """Withdraw an offer's profile before the gate. After it, cancel any order for it."""
    session, aggregator = talks.session, talks.caller
    offer = talks.referred("FlexOffer", revocation.flex_offer_message_id, result="Accepted")
    assert offer.call_id is not None
    if talks.rows("FlexOfferRevocation", topic=offer.message_id, result="Accepted"):
        raise RejectionError("Reference message revoked")
    row.topic, row.call_id = offer.message_id, offer.call_id
    # A refusal frees the gate's lock with the savepoint, since the day's must be taken before it.
    with suppress(ConflictError, NotFoundError), session.begin_nested():
        return bid_kind(INTAKE).withdraw(session, aggregator, offer.call_id, offer.message_id)
    # A result that is not there yet is dealt with by `order_flexibility`.
    of_offer = {"aggregator": aggregator.participant_id, "profile": offer.message_id}
    order = session.scalar(select(ProfileAwardRow).filter_by(call_id=offer.call_id, **of_offer))
    if order and not _was_offered(session, order):
        raise RejectionError("Reference message revoked", "another profile has taken its place")
    if order and order.stands:
        for sent in talks.rows("FlexOrder", topic=order.id):
            if sent.result == "Accepted" or _is_binding(session, sent):
                raise RejectionError("Flexibility procured")
            sent.status = "withdrawn" if sent.status == "sending" else sent.status
        profile_orders.cancel(session, order, "revoked")
    return None


def call_off(session: Session, sent: MessageRow, cause: Cause) -> None:
    """Cancel an order that was rejected or never arrived, unless it is binding by now."""
    if not _is_binding(session, sent):
        profile_orders.cancel(session, session.get_one(ProfileAwardRow, sent.topic), cause)


def acknowledge(session: Session, sent: MessageRow) -> None:
    """Accepting an order acknowledges its dispatches."""
    lock_payees(session, [sent.aggregator_id])
    for line in profile_orders.lines_of(session, session.get_one(ProfileAwardRow, sent.topic)):
        line.acknowledged_at = line.acknowledged_at or now()


def delivered(session: Session, sent: MessageRow) -> None:
    """Settle the day of an order that has arrived, since its readings may be there already."""
    settle_day(session, sent.aggregator_id, session.get_one(CallRow, sent.call_id).schedule.day)


def _was_offered(session: Session, order: ProfileAwardRow) -> bool:
    """Tell whether the profile came over UFTP, and was not replaced over REST under its id."""
    key = order.call_id, order.aggregator, order.profile
    return bool(session.get_one(ProfileBidRow, key).pool)


def _is_binding(session: Session, sent: MessageRow) -> bool:
    """Tell whether it is too late to back out, so that nobody dodges a penalty after metering."""
    if sent.delivered_at is None:
        return False
    order = session.get_one(ProfileAwardRow, sent.topic)
    lines = profile_orders.lines_of(session, order)
    is_measured = any(line.metered_mw is not None for line in lines)
    return is_measured or now() > min(sent.delivered_at + CROSSING, _start(session, order))


def _deadline(session: Session, order: ProfileAwardRow) -> datetime:
    """Return when to give an order up, which is soon enough for the DSO to buy again."""
    return min(max(_start(session, order), now() + _LEAST_PATIENCE), now() + _MOST_PATIENCE)


def _start(session: Session, order: ProfileAwardRow) -> datetime:
    horizon = session.get_one(CallRow, order.call_id).schedule.horizon
    return horizon.start_of(min(move["period"] for move in order.moves))


def _flex_order(offer: uftp.FlexOffer, order: ProfileAwardRow) -> uftp.FlexOrder:
    """Build an order. Watts are rounded away from zero, so that delivering them is enough."""
    [option] = [option for option in offer.offer_options if option.option_reference == order.option]
    factor = Decimal(str(order.factor))
    copied = ("conversation_id", "congestion_point", "currency", "contract_id")
    copied_too = ("d_prognosis_message_id", "baseline_reference")
    return uftp.FlexOrder(
        **terms.day_fields(terms.horizon_of(offer)),
        **{name: getattr(offer, name) for name in (*copied, *copied_too)},
        flex_offer_message_id=offer.message_id,
        order_reference=order.id,
        option_reference=order.option,
        activation_factor=factor,
        price=order.amount,
        isps=[
            uftp.FlexOrderISP(
                start=isp.start,
                duration=isp.duration,
                power=int((factor * isp.power).to_integral_value(ROUND_UP)),
            )
            for isp in option.isps
        ],
    )
