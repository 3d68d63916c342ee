"""UFTP with the library's aggregator. The feeder needs 1 MW less, and figures follow by hand."""

import base64
import json
import os
import subprocess
import sys
import threading
import uuid
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
import shapeshifter_uftp as uftp
from nacl.bindings import crypto_sign
from shapeshifter_uftp.transport import to_xml

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.flex.uftp import NewCongestionPoint, NewParty
from flexclear.core.time import Horizon
from tests.support.cases import DAY, TWO_FEEDERS, profile, schedule_csv
from tests.support.servers import Market, bid, eventually
from tests.support.shapeshifter import DSO_PUBLIC, PATH, POINT, Aggregator, key_pair, option

MW = 1_000_000
STORE, PUMP = "E871685900000000001", "E871685900000000002"
LONG_DAY = Horizon(day="2037-10-25", timezone="Europe/Amsterdam", period_minutes=15)
SHORT_DAY = Horizon(day="2037-03-29", timezone="Europe/Amsterdam")


@pytest.fixture
def agr(market):
    with Aggregator(market) as running:
        yield running


def events(user, kind):
    return [event.payload for event in user.registry.events().items if event.type == kind]


def balance(user):
    return sum(entry.amount for entry in user.registry.ledger_entries())


def respond(agr, order, **verdict):
    response = uftp.FlexOrderResponse(
        conversation_id=order.conversation_id, flex_order_message_id=order.message_id, **verdict
    )
    agr.client.send_flex_order_response(response)


def revocation(offer):
    return uftp.FlexOfferRevocation(flex_offer_message_id=offer.message_id)


def test_an_offer_is_spread_over_the_connections_behind_its_point_in_the_days_version(server):
    market = Market(server)
    dso, grid_id = market.dso.flex, market.grid.id
    with Aggregator(market, [(STORE, 3, 3)]) as agr:
        dso.upload_version(grid_id, TWO_FEEDERS, DAY.day)
        dso.connections.put(grid_id, [{"connection": "pump", "bus": 3}])
        pump = agr.user.flex.register_resource(grid_id, "pump", None, 1, ["up"], "pump")
        dso.approve_resource(pump.id)
        call, request = agr.called()
        assert agr.ask(agr.offer(request, option(80, {19: -2 * MW}))) is None
        market.cleared(call.id)
        assert [period.power for period in agr.next(uftp.FlexOrder).isps] == [-2 * MW]
        [order] = agr.user.flex.profile_awards(call.id)
        assert {move.connection: move.quantity_mw for move in order.moves} == {
            None: 1.5,
            "pump": 0.5,
        }


@pytest.mark.parametrize(("day", "isp"), [(DAY, 19), (LONG_DAY, 99), (SHORT_DAY, 22)])
def test_from_request_through_offer_and_order_to_settlement(server, day, isp):
    market, hours = Market(server, day, isp), day.period_hours
    rival = market.aggregator()
    with Aggregator(market, [(STORE, 3, 3), (PUMP, 2, 1)]) as agr:
        assert agr.ask(agr.prognosis(4 * MW)) is None
        call, request = agr.called(settlement={"penalty_per_mwh": 100, "baseline": "nominated"})
        asked = [period for period in request.isps if period.disposition == "Requested"]
        assert [(period.start, period.min_power, period.max_power) for period in asked] == [
            (isp, -4 * MW, 0)
        ]
        assert len(request.isps) == {DAY: 24, LONG_DAY: 100, SHORT_DAY: 23}[day]

        # The rival's 0.25 MW are cheapest. The rest takes 37.5 % of an option, so 38 %.
        rival.flex.bids.post(call.id, [bid("cheap", 0.25, 1, isp), bid("dear", 2, 9000, isp)])
        shift = option(80, {isp: -2 * MW, isp + 1: 2 * MW}, least=0.1, name="shift")
        offer = agr.offer(request, option(70, {isp: -MW}, name="whole"), shift)
        assert agr.ask(offer) is None
        spread = [(r.bus, r.period, r.quantity_mw) for r in agr.user.flex.profiles.list(call.id)][
            :4
        ]
        assert spread == [(2, isp, 0.5), (3, isp, 1.5), (2, isp + 1, 0.5), (3, isp + 1, 1.5)]
        result = market.cleared(call.id)
        assert [bought.block for bought in result.activations] == [f"{rival.id}/cheap"]

        order = agr.next(uftp.FlexOrder)
        terms = order.option_reference, order.activation_factor, order.price
        assert terms == ("shift", Decimal("0.38"), Decimal("30.4"))
        assert [(period.start, period.power) for period in order.isps] == [
            (isp, -760_000),
            (isp + 1, 760_000),
        ]
        assert (order.flex_offer_message_id, order.conversation_id) == (
            offer.message_id,
            request.conversation_id,
        )
        respond(agr, order)
        assert agr.ask(revocation(offer)) == "Flexibility procured"
        assert all(dispatch.acknowledged_at for dispatch in agr.user.registry.dispatches())
        assert agr.ask(agr.prognosis(3_240_000, revision=2)) is None

        # Half is delivered, and all of that by the pump, whose share was a quarter.
        assert agr.ask(agr.metering(STORE, Power={isp: 3000})) is None
        drawn = {"ImportEnergy": {isp: 720 * hours}, "ExportEnergy": {isp: 100 * hours}}
        assert agr.ask(agr.metering(PUMP, **drawn)) is None
        [item] = agr.next(uftp.FlexSettlement).flex_order_settlements
        net = Decimal("15.2") - 38 * Decimal(hours)
        assert (item.order_reference, item.net_settlement) == (order.order_reference, net)
        assert (item.price - item.penalty, balance(agr.user)) == (net, net)
        [settled] = item.isps
        powers = settled.baseline_power, settled.actual_power, settled.delivered_flex_power
        assert (*powers, settled.power_deficiency) == (4 * MW, 3_620_000, -380_000, 380_000)

        assert agr.ask(agr.metering(PUMP, revision=2, Power={isp: 240})) is None
        [item] = agr.next(uftp.FlexSettlement).flex_order_settlements
        assert (item.penalty, balance(agr.user)) == (0, order.price)
        assert agr.ask(agr.metering(PUMP, Power={isp: 0})).startswith("Subordinate sequence number")
    assert day != DAY or json.loads(server.cli_here("replay", call.id, "--json").stdout)["agrees"]
    assert "OfferOption" not in server.log()


def test_the_example_aggregator_gets_its_first_order(market):
    agr, script = Aggregator(market), "examples/shapeshifter_aggregator.py"
    command = [sys.executable, script, market.server.url, DSO_PUBLIC, agr.domain, str(agr.port)]
    keyed = os.environ | {"SIGNING_KEY": agr.key}
    with subprocess.Popen(command, env=keyed, stdout=subprocess.PIPE, text=True) as example:
        watchdog = threading.Timer(90, example.kill)
        watchdog.start()
        said = (line for line in example.stdout if line.startswith(("Offer", "Order")))
        call = market.open_call()
        assert next(said) == "Offer: Accepted\n"
        market.cleared(call.id)
        assert next(said) == "Order: {19: -500000} W for 60.0000 EUR\n"
        watchdog.cancel()
        example.terminate()
    assert [message.result for message in market.dso.flex.uftp.messages()] == ["Accepted"] * 2


def test_an_order_reaches_an_aggregator_that_was_down_when_it_was_first_sent(market):
    with Aggregator(market) as agr:
        call, request = agr.called()
        assert agr.ask(agr.offer(request, option(10, {19: -2 * MW}))) is None
    market.cleared(call.id)
    sent = market.dso.flex.uftp.messages
    eventually(lambda: "cannot be reached" in (sent()[-1].detail or ""))
    [job] = market.dso.registry.jobs(only_unfinished=True)
    market.dso.registry.cancel_job(job.id)
    assert [message.kind for message in sent()] == ["FlexRequest", "FlexOrder"]
    with agr:
        order = agr.next(uftp.FlexOrder)
        eventually(lambda: sent()[-1].status == "delivered")
    assert (order.price, order.message_id, agr.inbox) == (10, sent()[-1].message_id, [])


def test_a_revocation_before_the_gate_withdraws_the_offer(market, agr):
    call, request = agr.called()
    agr.ask(offer := agr.offer(request, option(10, {19: -2 * MW})))
    assert (agr.ask(revocation(offer)), agr.user.flex.profiles.list(call.id)) == (None, [])
    assert agr.ask(revocation(offer)) == "Reference message revoked"
    assert market.cleared(call.id).profiles == []


@pytest.mark.parametrize("way", ["while it is cleared", "after the order", "by rejecting it"])
def test_a_revocation_that_crosses_an_order_wins(market, agr, way):
    dso, (call, request) = market.dso, agr.called()
    agr.ask(offer := agr.offer(request, option(10, {19: -2 * MW, 22: MW})))
    if way == "while it is cleared":
        dso.registry.cancel_job(dso.flex.clear_call(call.id).id)
        assert agr.ask(revocation(offer)) is None
    result = market.cleared(call.id)
    if way == "after the order":
        agr.next(uftp.FlexOrder)
        assert agr.ask(revocation(offer)) is None
    elif way == "by rejecting it":
        respond(agr, agr.next(uftp.FlexOrder), result=uftp.AcceptedRejected.REJECTED)

    [told] = eventually(lambda: events(dso, "cancellation.checked"))
    assert (told["congested_periods"], told["profile"]) == ([19], offer.message_id)
    assert (dso.flex.result(call.id), result.cost, result.status) == (result, 10, "cleared")
    entries = [(entry.kind, entry.amount) for entry in agr.user.registry.ledger_entries()]
    assert entries == [("award", 10), ("reversal", -10)]
    [award], [bidders_view] = (
        dso.flex.profile_awards(call.id),
        agr.user.flex.profile_awards(call.id),
    )
    assert [(v.period, v.kind) for v in award.cancellation.congestions] == [(19, "overload")]
    assert (bidders_view.cancellation.congestions, agr.inbox) == (None, [])

    # The capacity is free again, and the next call has the congestion to remove.
    agr.user.flex.bids.post((later := market.open_call()).id, [bid("again", 5, 20)])
    assert float(market.cleared(later.id).cost) == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("way", ["after its readings", "through a profile with its id"])
def test_a_revocation_cannot_undo_a_penalty(market, agr, way):
    agr.ask(agr.prognosis(4 * MW))
    call, request = agr.called(settlement={"penalty_per_mwh": 100})
    agr.ask(offer := agr.offer(request, option(10, {19: -2 * MW})))
    if way == "through a profile with its id":
        agr.user.flex.profiles.replace(call.id, profile(offer.message_id, 10, {19: 2}))
    market.cleared(call.id)
    agr.ask(agr.metering(STORE, Power={19: 4000}))
    if way == "after its readings":
        agr.next(uftp.FlexSettlement)
    assert (agr.ask(revocation(offer)) is not None, balance(agr.user)) == (True, -200)


def test_each_fault_of_a_valid_message_gets_the_reason_that_the_specification_names(market, agr):
    call, request = agr.called()
    sound, past = option(10, {19: -MW}), "2020-01-01T00:00:00Z"

    def offer(*options, **changes):
        return agr.offer(request, *options or [sound], **changes)

    first = offer()
    assert agr.ask(first) is None
    for message, reason in (
        (first, "Already Submitted"),
        (replace(first, time_stamp=past), "Already Submitted"),
        (replace(first, offer_options=[option(9, {19: -MW})]), "Duplicate Identifier"),
        (expired := offer(expiration_date_time=past), "ExpirationDateTime out of bounds"),
        (expired, "ExpirationDateTime out of bounds"),
        (offer(option(1, {0: -MW})), "ISPs out of bounds"),
        (offer(option(1, {19: -MW}, duration=7)), "ISPs out of bounds"),
        (offer(option(1, {19: -MW}, duration=10**12)), "ISPs out of bounds"),
        (offer(option(1, {18: -MW, 19: -MW}, duration=2)), "ISP conflict"),
        (offer(option(1, {19: MW})), "Request mismatch"),
        (offer(option(1, {19: -5 * MW})), "Power value rejection"),
        (offer(option(1, {19: -(10**30)})), "Power value rejection"),
        (offer(sound, sound), "Invalid Message"),
        (offer(option(10**12, {19: -MW})), "Invalid Message"),
        (offer(currency="GBP"), "Invalid Message"),
        (offer(isp_duration="PT15M"), "ISP duration rejected"),
        (offer(time_zone="Europe/London"), "TimeZone rejected"),
        (offer(period="2037-01-15"), "Reference Period mismatch"),
        (offer(congestion_point="ean.000000000000"), "Invalid CongestionPoint"),
        (
            offer(flex_request_message_id=str(uuid.uuid4())),
            "Unknown FlexRequestMessageID reference",
        ),
        (
            uftp.FlexOfferRevocation(flex_offer_message_id=str(uuid.uuid4())),
            "Unknown FlexOfferMessageID reference",
        ),
        (agr.prognosis(MW, count=23), "Lacking ISPs"),
        (agr.metering(PUMP, Power={1: 5}), "Invalid Message"),
        (agr.metering(STORE, Power={1: 2 * 10**9}), "Invalid Message"),
    ):
        assert agr.ask(message).split("; ")[0] == reason
    assert (
        agr.ask(offer(unsolicited=True, flex_request_message_id=None, time_zone="Europe/Paris"))
        is None
    )
    assert len(agr.user.flex.profiles.list(call.id)) == 2
    assert agr.ask(uftp.TestMessage()) is None
    market.dso.flex.clear_call(call.id)
    assert agr.ask(offer()).startswith("Reference message expired")


def test_what_is_not_a_valid_signed_message_gets_the_status_that_the_specification_names(agr):
    ids = {"message_id": str(uuid.uuid4()), "conversation_id": str(uuid.uuid4())}
    names = {"sender_domain": agr.domain, "recipient_domain": agr.dso_domain}
    inner = to_xml(uftp.TestMessage(**ids, **names, time_stamp="2037-01-13T10:00:00Z"))

    def status(text=inner, key=agr.key, sender=agr.domain, outer=None, kind="text/xml"):
        body = crypto_sign(text.encode(), base64.b64decode(key))
        envelope = to_xml(uftp.SignedMessage(sender_domain=sender, sender_role="AGR", body=body))
        content = outer(envelope) if outer else envelope
        return httpx.post(agr.url, content=content, headers={"Content-Type": kind}).status_code

    assert status(key=key_pair(250)[1]) == 401
    assert status(sender="nobody.example") == 419
    assert status(outer=lambda text: iter([text.encode()])) == 411
    assert status(outer=lambda text: text + " " * 2**20) == 413
    entity = '<!DOCTYPE a [<!ENTITY e "x">]><TestMessage'
    assert {
        status(kind="application/json"),
        status(outer=lambda text: text[:-20]),
        status(outer=lambda text: text.replace("Body=", "Soul=")),
        status(outer=lambda text: text.replace('Body="', 'Body="!')),
        status(outer=lambda _: ""),
        status(inner[:-5]),
        status(inner.replace("<TestMessage", entity)),
        status(inner.replace("TestMessage", "Lease")),
        status(inner.replace(ids["message_id"], "1")),
        status(inner.replace("MessageID", "Other")),
    } == {400}
    assert agr.user.flex.uftp.messages() == []

    for known, reason in (
        (agr.domain, "Mismatch SenderDomain"),
        (agr.dso_domain, "Unknown RecipientDomain"),
    ):
        assert status(inner.replace(known, "other.example")) == 200
        assert agr.next(uftp.TestMessageResponse).rejection_reason == reason


def test_no_redirect_is_followed_and_an_order_that_is_refused_for_good_is_cancelled(market, agr):
    call, request = agr.called()
    agr.ask(agr.offer(request, option(10, {19: -2 * MW})))
    statuses = [307, 400]

    class Moved(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(statuses.pop(0))
            self.send_header("Location", str(agr.party.endpoint))
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Moved) as moved:
        threading.Thread(target=moved.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{moved.server_port}{PATH}"
        agr.admin.put_party(agr.user.id, NewParty(**dict(agr.party) | {"endpoint": endpoint}))
        market.cleared(call.id)
        [told] = eventually(lambda: events(market.dso, "order.cancelled"))
        moved.shutdown()
    assert (told["cause"], statuses, agr.inbox, balance(agr.user)) == ("undelivered", [], [], 0)


def test_registration_refuses_what_could_not_work(market, agr):
    viewer, fields = market.server.join("viewer"), agr.party.model_dump()
    for participant, party, message in (
        (viewer, fields, "needs a participant with the role aggregator"),
        (market.aggregator(), fields, r"409.* is the domain of"),
        (
            market.dso,
            {"role": "DSO", "domain": "x.example", "public_key": DSO_PUBLIC},
            "does not hold",
        ),
    ):
        with pytest.raises(ApiError, match=message):
            agr.admin.put_party(participant.id, NewParty(**party))
    for address, buses, message in (
        (POINT, [4], r"409.* is mapped already"),
        (f"{POINT}0", [3, 4], "bus 3 belongs to"),
        (POINT, [9], "the grid has no bus 9"),
    ):
        with pytest.raises(ApiError, match=message):
            market.dso.flex.uftp.add_congestion_point(
                NewCongestionPoint(address=address, grid_id=market.grid.id, buses=buses)
            )
    assert {listed.role for listed in viewer.flex.uftp.parties()} == {"DSO"}
    [point] = market.dso.flex.uftp.congestion_points()
    market.dso.flex.uftp.remove_congestion_point(point.id)
    assert agr.ask(agr.prognosis(MW)).startswith("Invalid CongestionPoint")
    agr.admin.remove_party(agr.user.id)
    with pytest.raises(uftp.exceptions.ClientTransportException, match="HTTP 419"):
        agr.client.send_test_message()


def test_a_request_is_revised_when_the_calls_needs_change(market, agr):
    def requested(request):
        return [period.start for period in request.isps if period.disposition == "Requested"]

    call, first = agr.called(latest_forecast=True)
    market.dso.flex.post_schedule(market.grid.id, DAY, schedule_csv({19: 11, 20: 11}))
    second = agr.next(uftp.FlexRequest)
    assert (requested(first), requested(second)) == ([19], [19, 20])
    assert (second.revision, second.conversation_id) == (2, first.conversation_id)
    assert agr.ask(agr.offer(second, option(80, {19: -MW, 20: -MW}))) is None
    assert market.cleared(call.id).cost == 80


def test_a_request_asks_for_firm_offers_where_they_may_stand_in_for_options(market, agr):
    strategy = {"sure_congested": "option", "unsure_congested": "option"}
    dso = market.dso.flex
    new = NewAssessment(schedule_id=market.schedule.id, errors={"scenarios": 20}, strategy=strategy)
    dso.risk((assessment := dso.start_assessment(new)).id, 90)
    gate = datetime.now(UTC) + timedelta(minutes=10)
    call = dso.open_call(NewCall(assessment_id=assessment.id, gate_at=gate))
    assert ({need.product for need in call.needs}, call.stand_in_periods) == ({"option"}, [19])
    offer = agr.offer(agr.next(uftp.FlexRequest), option(80, {19: -2 * MW}))
    assert agr.ask(offer) is None
    result = market.cleared(call.id)
    assert (result.stand_in_periods, result.remaining) == ([19], [])
