"""What an aggregator is paid over UFTP after earlier orders, and when its offer has expired."""

import time
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import shapeshifter_uftp as uftp

from flexclear.flex.calls.tables import CallRow
from tests.support.cases import DAY, schedule_csv
from tests.support.servers import bid, eventually
from tests.support.shapeshifter import Aggregator, option

MW = 1_000_000
STORE = "E871685900000000001"


@pytest.fixture
def agr(market):
    with Aggregator(market) as running:
        yield running


def balance(agr):
    return sum(entry.amount for entry in agr.user.registry.ledger_entries())


def baseline_mw(agr, period):
    [resource] = agr.user.flex.resources()
    return agr.user.flex.meter_values(resource.id, DAY)[period - 1].nominated_mw


def order_a_shift(market, agr):
    """On a baseline of 4 MW, 2 MW move from period 19 to period 22, for 10."""
    assert agr.ask(agr.prognosis(4 * MW)) is None
    call, request = agr.called()
    offer = agr.offer(request, option(10, {19: -2 * MW, 22: 2 * MW}))
    assert agr.ask(offer) is None
    market.cleared(call.id)
    agr.next(uftp.FlexOrder)
    return offer


@pytest.mark.parametrize(("metered_kw", "net"), [(6000, "-13.20"), (4800, "200")])
def test_a_later_order_in_a_payback_period_is_paid_only_if_delivered(market, agr, metered_kw, net):
    order_a_shift(market, agr)
    assert agr.ask(agr.prognosis(4 * MW, 2, but={19: 2 * MW, 22: 6 * MW})) is None

    # With the payback, period 22 now comes to 11 MW.
    market.schedule = market.dso.flex.post_schedule(market.grid.id, DAY, schedule_csv({22: 9}))
    market.dso.flex.congestions(market.schedule.id)
    call, request = agr.called(settlement={"penalty_per_mwh": 11})
    assert agr.ask(agr.offer(request, option(200, {22: -1_200_000}))) is None
    market.cleared(call.id)
    later = agr.next(uftp.FlexOrder)
    assert agr.ask(agr.metering(STORE, Power={19: 2000, 22: metered_kw})) is None
    items = agr.next(uftp.FlexSettlement).flex_order_settlements
    settled = {item.order_reference: item.net_settlement for item in items}
    assert (settled[later.order_reference], balance(agr)) == (Decimal(net), 10 + Decimal(net))


def test_a_baseline_follows_the_forecast_but_neither_an_order_nor_its_cancellation(market, agr):
    offer = order_a_shift(market, agr)

    def nominated(revision, mw):
        assert agr.ask(agr.prognosis(4 * MW, revision, but={22: mw * MW})) is None
        return baseline_mw(agr, 22)

    assert nominated(2, 4) == 4  # it has crossed the order
    assert nominated(3, 6) == 4
    assert nominated(4, 7) == 5  # the forecast itself has risen
    assert agr.ask(uftp.FlexOfferRevocation(flex_offer_message_id=offer.message_id)) is None
    assert nominated(5, 7) == 5  # it has crossed the cancellation
    assert nominated(6, 3) == 3


def test_payback_won_over_rest_is_taken_out_of_a_prognosis_in_quarter_hours(market, agr):
    call = market.open_call()
    payback = {"payback_factor": 0.5, "payback_from": 22, "payback_to": 22}
    agr.user.flex.bids.post(call.id, [bid("block", 2, 50, **payback)])
    market.cleared(call.id)
    agr.horizon = DAY.model_copy(update={"period_minutes": 15})
    assert agr.ask(agr.prognosis(4 * MW, but=dict.fromkeys(range(85, 89), 4_500_000))) is None
    assert [baseline_mw(agr, period) for period in (21, 22, 23)] == pytest.approx([4] * 3, abs=1e-4)


def test_an_offer_that_would_expire_during_the_clearing_is_rejected_on_arrival(agr):
    call, request = agr.called(options={"time_limit_seconds": 300})

    def answer(seconds_after_gate):
        expiry = (call.gate_at + timedelta(seconds=seconds_after_gate)).isoformat()
        return agr.ask(agr.offer(request, option(10, {19: -MW}), expiration_date_time=expiry))

    needed = (call.gate_at + timedelta(seconds=300)).isoformat(timespec="milliseconds")
    reason = (
        "ExpirationDateTime out of bounds; the offer must outlast the clearing, "
        f"which may take until {needed}, 300 seconds after the gate"
    )
    assert [answer(seconds) for seconds in (-60, 0, 298, 300)] == [reason, reason, reason, None]
    assert len(agr.user.flex.profiles.list(call.id)) == 1


def test_an_order_that_is_held_up_past_its_offers_expiry_is_neither_sent_nor_paid(market):
    dso = market.dso
    with Aggregator(market) as agr:
        call, request = agr.called(options={"time_limit_seconds": 3})
        gate = market.server.set_instant(CallRow.gate_at, call.id, 2)
        expiry = gate + timedelta(seconds=2.1)  # an offer may fall a second short of the limit
        until = expiry.isoformat()
        offer = agr.offer(request, option(10, {19: -2 * MW}), expiration_date_time=until)
        assert agr.ask(offer) is None
    assert market.cleared(call.id).cost == 10
    time.sleep(max((expiry - datetime.now(UTC)).total_seconds(), 0))
    with agr:
        cancellation = eventually(lambda: dso.flex.profile_awards(call.id)[0].cancellation)
    order = dso.flex.uftp.messages()[-1]
    assert (order.kind, order.status) == ("FlexOrder", "failed")
    assert order.detail == "the offer expired before the order could be delivered"
    assert (cancellation.cause, agr.inbox, balance(agr)) == ("undelivered", [], 0)
