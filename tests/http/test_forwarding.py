"""Bids that travel from the DSO's market through the exchange to a coupling or an ISO auction."""

import json
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import pytest

from flexclear.chassis.tables import JobRow
from flexclear.cli.local import embedded_broker
from flexclear.client import ApiError
from flexclear.contracts.forwarding import Forwarding, OnwardForwarding
from flexclear.contracts.iso.api import NewAuction
from tests.support.cases import DAY
from tests.support.markets import Exchange, Zones, buy, sell
from tests.support.servers import GATE, Market, Server, backends, bid, eventually, meter_rows


class Proxy(BaseHTTPRequestHandler):
    """Routes by service. It loses the answer to the first request whose path ends in `losing`."""

    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        url, front = self.server.urls[self.path.split("/")[2]] + self.path, self.server
        try:
            answer = httpx.request(
                self.command, url, content=body, headers=dict(self.headers), timeout=90
            )
        except httpx.TransportError:
            return self.send_error(502)
        if self.command == "POST" and urlsplit(self.path).path.endswith(front.losing):
            front.losing = ()
            return self.send_error(504)
        self.send_response(answer.status_code)
        self.send_header("Content-Length", len(answer.content))
        self.end_headers()
        return self.wfile.write(answer.content)

    do_GET = do_POST = do_PUT = do_DELETE = relay  # noqa: N815

    def log_message(self, *_):
        pass


@contextmanager
def separate_services(folder, config):
    """The registry's process has the worker. Yields the proxy, and the processes by name."""
    with ExitStack() as stack:
        front = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Proxy))
        front.urls, front.losing, servers = {}, (), {}
        threading.Thread(target=front.serve_forever, daemon=True).start()
        stack.callback(front.shutdown)
        settings = stack.enter_context(backends(config))
        if "broker_url" not in settings:
            private = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            stack.enter_context(embedded_broker(private))
            settings["broker_url"] = f"redis+socket://{private / 'broker.sock'}"
        url = f"http://127.0.0.1:{front.server_port}"
        for name in ("registry", "flex", "drx", "coupling"):
            server = Server(folder, api_url=url, **settings)
            started = server.start() if name == "registry" else server.start_api(name)
            servers[name] = stack.enter_context(started)
            front.urls[name] = servers[name].url
        servers["registry"].url = url
        yield front, servers


def legs(user, call_id):
    return {leg.bid: leg for leg in user.flex.legs(call_id)}


def told(user, kind):
    return [event.payload for event in user.registry.events().items if event.type == kind]


@pytest.mark.deployment
def test_one_bid_goes_from_flex_to_coupling_while_the_exchange_is_stopped_on_the_way(
    tmp_path, pytestconfig
):
    with separate_services(tmp_path, pytestconfig) as (front, servers):
        platform, drx = servers["registry"], servers["drx"]
        market, exchange, zones = Market(platform), Exchange(platform), Zones(platform)
        call, auction, coupling = market.open_call(), exchange.open(), zones.open()
        user = market.aggregator(capacity_mw=5)
        user.drx.register_resource(exchange.operator.id, "site")
        user.flex.bids.post(call.id, [bid("cold store", 5, 50)])
        user.flex.put_forwarding(call.id, Forwarding(auction_id=auction))
        user.drx.put_forwarding(auction, OnwardForwarding(auction_id=coupling, zone="south"))
        exchange.buyer.drx.orders.post(auction, [buy("need", 1.5, 80, period=19)])
        zones.south.coupling.forecasts.post(
            coupling, [{"zone": "south", "period": 19, "demand_mw": 2}]
        )

        drx.stop()
        [bought] = market.cleared(call.id).activations
        assert bought.mw == pytest.approx(1, abs=1e-3)
        eventually(
            lambda: any("drx service cannot" in (j.stage or "") for j in user.registry.jobs())
        )
        assert legs(user, call.id)["cold store"].status == "sending"
        with pytest.raises(ApiError, match="5 MW of it is sold or bid in other calls or markets"):
            user.flex.bids.post(market.open_call().id, [bid("again", 0.1, 50)])

        front.losing = ("/orders",)
        drx.start_api("drx")
        eventually(lambda: legs(user, call.id)["cold store"].status == "offered")
        [order] = user.drx.orders.list(auction)
        assert (front.losing, order.quantity_mw) == ((), pytest.approx(5 - bought.mw))
        exchange.cleared(auction)
        eventually(lambda: user.coupling.offers.list(coupling))
        zones.operator.coupling.clear_auction(coupling)
        eventually(lambda: not legs(user, call.id)["cold store"].open_mw)

        leg = legs(user, call.id)["cold store"]
        assert (leg.auction_id, leg.id, leg.status, leg.sold_mw) == (auction, order.id, "sold", 1.5)
        assert (leg.onward.auction_id, leg.onward.status, leg.onward.sold_mw) == (
            coupling,
            "sold",
            2,
        )
        assert leg.onward.mw == pytest.approx(5 - bought.mw - 1.5)
        assert (
            sum(sale["mw"] for news in told(market.dso, "forwarded.sold") for sale in news["sales"])
            == 3.5
        )
        later = market.open_call()
        with pytest.raises(ApiError, match="MW of it is sold"):
            user.flex.bids.post(later.id, [bid("too much", 0.6, 50)])
        user.flex.bids.post(later.id, [bid("the rest", 0.4, 50)])
        market.cleared(later.id)
        market.dso.flex.export_case(later.id, tmp_path / "case")
        [commitment] = (tmp_path / "case" / "commitments.csv").read_text().splitlines()[1:]
        assert json.loads(f"[{commitment}]") == pytest.approx([19, 3, bought.mw + 3.5, 0])
        assert "Traceback" not in platform.log()


def test_only_safe_up_blocks_without_payback_go_on_and_a_sale_is_no_delivery_to_the_dso(server):
    market, exchange = Market(server), Exchange(server)
    call, auction, user, silent = (
        market.open_call(),
        exchange.open(),
        market.aggregator(40),
        market.aggregator(),
    )
    user.drx.register_resource(exchange.operator.id, "site")
    silent.flex.bids.post(call.id, [bid("silent", 1, 999)])
    offers = [
        bid("used", 3, 10),
        bid("whole", 2, 20, period=5, min_quantity_mw=1),
        bid("too much", 30, 30, period=5),
        bid("back", 1, 99, payback_factor=1),
        bid("dear", 1, 5000, period=6),
        bid("private", 1, 99, period=7),
    ]
    user.flex.bids.post(call.id, offers)
    user.flex.put_forwarding(
        call.id, Forwarding(auction_id=auction, bids=[o["id"] for o in offers[:-1]])
    )
    user.flex.nominate_baselines(DAY, meter_rows({19: 11}))
    market.cleared(call.id)
    eventually(lambda: legs(user, call.id)["used"].status == "offered")
    for job in user.registry.jobs():
        user.registry.cancel_job(job.id)
        server.set_instant(JobRow.finished_at, job.id, -10)  # it rests that long
    exchange.buyer.drx.orders.post(auction, [buy("a", 5, 80, period=19), buy("b", 1, 80, period=5)])
    exchange.cleared(auction)
    eventually(lambda: legs(user, call.id)["used"].status == "sold")
    found = {
        name: (leg.status, (leg.reason or "")[:26]) for name, leg in legs(user, call.id).items()
    }
    assert found == {
        "used": ("sold", ""),
        "whole": ("unsold", ""),
        "too much": ("kept", "the grid would not be safe"),
        "back": ("kept", "it needs a payback"),
        "dear": ("refused", "the price 5000 is above th"),
    }
    assert (silent.flex.legs(call.id), silent.drx.orders.list(auction)) == ([], [])
    user.flex.post_readings(DAY, meter_rows({19: 8.5}))
    [firm] = [line for line in user.registry.settlement_lines() if line.product == "firm"]
    assert firm.delivered_mw == pytest.approx(0.5, abs=2e-3)


def test_the_exchange_forwards_to_an_iso_auction_or_says_that_its_gate_had_closed(server):
    exchange, iso, generator = (
        Exchange(server),
        server.join("operator").iso,
        server.join("generator"),
    )
    load = iso.upload_load(None, DAY, [{"period": t, "mw": 100} for t in range(1, 25)])
    commitment, closed = (
        iso.open_auction(NewAuction(gate_at=GATE, load_id=load.id)).id for _ in "ab"
    )
    generator.iso.units.post(commitment, [{"id": "gas", "max_mw": 200, "price_per_mwh": 60}])
    auction, early, late = exchange.open(), exchange.seller(), exchange.seller()
    other_day = iso.upload_load(
        None,
        DAY.model_copy(update={"timezone": "UTC"}),
        [{"period": t, "mw": 1} for t in range(1, 25)],
    )
    for target, message in (
        (
            iso.open_auction(NewAuction(gate_at=GATE, load_id=other_day.id)).id,
            "that auction is for",
        ),
        ("iso_nothing", "there is no auction"),
        (auction, "should name a coupling auction"),
    ):
        with pytest.raises(ApiError, match=f"422.*auction_id: {message}"):
            early.drx.put_forwarding(auction, OnwardForwarding(auction_id=target))
    early.drx.orders.post(auction, [sell("slope", 10, 10, 50)])
    late.drx.orders.post(auction, [sell("step", 10, 99)])
    early.drx.put_forwarding(auction, OnwardForwarding(auction_id=commitment))
    late.drx.put_forwarding(auction, OnwardForwarding(auction_id=closed))
    exchange.buyer.drx.orders.post(auction, [buy("need", 4, 80)])
    iso.clear_auction(closed)
    exchange.cleared(auction)

    [contract] = eventually(lambda: early.iso.contracts.list(commitment))
    assert (contract.max_mw, contract.price_per_mwh) == (6, 50)
    iso.clear_auction(commitment)
    eventually(lambda: early.drx.legs(auction)[0].sold_mw == 6)
    [refusal] = eventually(lambda: told(late, "forwarding.refused"))
    assert refusal["reason"].startswith("the gate closed at")
    with pytest.raises(ApiError, match="the gate closed"):
        early.drx.withdraw_forwarding(auction)
