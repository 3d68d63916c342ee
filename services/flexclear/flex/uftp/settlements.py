"""Once all of a day's orders are settled, a FlexSettlement says what they came to."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import shapeshifter_uftp as uftp
from sqlalchemy import select
from sqlalchemy.orm import Session
from xsdata.models.datatype import XmlDate

from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.tables import LineRow
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.profiles import orders as profile_orders
from flexclear.flex.products.profiles.tables import ProfileAwardRow
from flexclear.flex.uftp import terms
from flexclear.flex.uftp.conversations import Talks, content_of, lock_messages
from flexclear.flex.uftp.tables import MessageRow

_PLACES = Decimal("0.0001")


def settle_day(session: Session, aggregator_id: str, day: date) -> None:
    """Send a settlement once a day's orders are all settled, and again after a correction."""
    lock_messages(session, aggregator_id)
    lock_payees(session, [aggregator_id])
    query = select(MessageRow).filter_by(aggregator_id=aggregator_id, kind="FlexOrder")
    query = query.join(CallRow).join(ScheduleRow).where(ScheduleRow.day == day)
    by_dso, unsent = defaultdict(list), set()
    for sent in session.scalars(query.order_by(MessageRow.id)).all():
        if (order := session.get_one(ProfileAwardRow, sent.topic)).stands:
            by_dso[sent.dso_id].append((content_of(sent), profile_orders.lines_of(session, order)))
            if sent.status == "sending":  # it may yet be cancelled
                unsent.add(sent.dso_id)
    for dso_id, orders in by_dso.items():
        talks = Talks.between(session, aggregator_id, dso_id)
        is_open = any(line.status == "open" for _, lines in orders for line in lines)
        if talks is None or is_open or dso_id in unsent:
            continue
        items = [_item(order, lines) for order, lines in orders]
        earlier = talks.rows("FlexSettlement", topic=day.isoformat())
        if not earlier or content_of(earlier[-1]).flex_order_settlements != items:
            talks.send(_settlement(items, day, talks.dso.currency), topic=day.isoformat())


def _settlement(
    items: list[uftp.FlexOrderSettlement], day: date, currency: str
) -> uftp.FlexSettlement:
    """Build the message. The library needs a contract, so it gets one that reserves nothing."""
    period, nothing = XmlDate.from_date(day), uftp.ContractSettlementISP(start=1, reserved_power=0)
    no_contract = [uftp.ContractSettlementPeriod(period=period, isps=[nothing])]
    return uftp.FlexSettlement(
        period_start=period,
        period_end=period,
        currency=currency,
        flex_order_settlements=items,
        contract_settlements=[uftp.ContractSettlement(periods=no_contract)],
    )


def _item(order: uftp.FlexOrder, lines: Sequence[LineRow]) -> uftp.FlexOrderSettlement:
    """Settle one order. UFTP's penalty is the whole cut: what was not delivered, and the fine."""
    ordered, measured = terms.by_period(order.isps, terms.horizon_of(order)), defaultdict(list)
    for line in (line for line in lines if line.product != "payback"):
        measured[line.period].append(line)
    net = sum((line.payment - line.penalty for line in lines), Decimal(0)).quantize(_PLACES)
    copied = ("order_reference", "period", "congestion_point", "price", "contract_id")
    return uftp.FlexOrderSettlement(
        **{name: getattr(order, name) for name in (*copied, "d_prognosis_message_id")},
        penalty=order.price - net,
        net_settlement=net,
        isps=[
            _isp(period, ordered[period], in_period)
            for period, in_period in sorted(measured.items())
        ],
    )


def _isp(period: int, ordered: int, lines: Sequence[LineRow]) -> uftp.FlexOrderSettlementISP:
    missing = terms.watts_of(sum(line.ordered_mw - (line.delivered_mw or 0) for line in lines))
    return uftp.FlexOrderSettlementISP(
        start=period,
        baseline_power=terms.watts_of(lines[0].baseline_mw or 0),
        actual_power=terms.watts_of(lines[0].metered_mw or 0),
        ordered_flex_power=ordered,
        delivered_flex_power=ordered + (missing if ordered < 0 else -missing),
        power_deficiency=missing,
    )
