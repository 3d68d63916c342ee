"""The example of every request body, sent as the interactive docs would send it."""

import json
import re

import pandapower
import pytest

from flexclear.contracts.registry import Role
from flexclear.core.cases.folder import zipped
from tests.support import cgmes
from tests.support.billing import Books
from tests.support.everything import operations
from tests.support.harbours import asset
from tests.support.operated import substation
from tests.support.rehearsals import local
from tests.support.servers import eventually

OPERATIONS = {(operation.service, operation.name): operation for operation in operations()}
WITH_BODY = {key for key, operation in OPERATIONS.items() if "requestBody" in operation.spec}
ENTRY_CSV, ACKNOWLEDGEMENT_CSV = (
    OPERATIONS["registry", name].spec["requestBody"]["content"]["text/csv"]["example"]
    for name in ("register_resources", "acknowledge_dispatches")
)


class Story:
    """Ids in an example are replaced by those of the things that earlier examples made."""

    def __init__(self, server):
        self.runner, self.bidder = (
            server.join("dso", "operator"),
            server.join("aggregator", "buyer", "zone", "generator"),
        )
        self.admin, self.sent = server.user(server.admin_key), set()
        self.ids = {"participant": self.bidder.id, "bid": "one", "exchange": self.runner.id}
        self.ids |= dict.fromkeys(("nordic-spot", "iberian-pool"), self.bidder.id)

    def send(self, user, service, name, /, makes=None, fields=None, file=None, **query):
        _, method, path, spec = OPERATIONS[service, name]
        for parameter in spec.get("parameters", ()):
            if parameter["in"] == "query" and parameter["required"]:
                query.setdefault(parameter["name"], self.known(parameter["schema"]["examples"][0]))
        example = next(iter(spec.get("requestBody", {}).get("content", {}).values()), {}).get(
            "example", ""
        )
        body = (
            example
            if isinstance(example, str)
            else self.known(json.dumps(example | fields if fields else example))
        )
        url = re.sub(r"\{(\w+)_id\}", lambda found: self.ids[found[1]], path)
        answer = user.http.request(method, url, params=query, content=file or body)
        assert answer.is_success, (name, answer.text)
        if answer.status_code == 202:
            job = user.registry.wait_for_job(answer.headers["Location"].rpartition("/")[2], 120)
            assert job.status == "succeeded", (name, job.error)
        if answer.status_code == 201 and "id" in answer.json() and name != "append_points":
            assert user.http.get(answer.headers["Location"]).json()["id"] == answer.json()["id"]
        self.sent.add((service, name))
        if makes:
            self.ids[makes] = answer.json()["id"]

    def bid(self, service, *nouns):
        for noun in nouns:
            self.send(self.bidder, service, f"post_{noun}")
            self.send(self.bidder, service, f"replace_{noun}")

    def known(self, text):
        pattern = r"([a-z]+)_0663f1c2a4b5d6e7f8091a2b|\b(exchange|nordic-spot|iberian-pool)\b"
        return re.sub(pattern, lambda found: self.ids[found[1] or found[2]], text)


def play_the_register(story, server):
    """A claim without a grid meets those of all other tests, so it gets a connection of its own."""
    send, runner, ids = story.send, server.join("dso", "operator"), story.ids
    story.bidder = bidder = server.join("aggregator")
    ids["operator"], meter = runner.id, "Cold store meter"
    send(
        bidder,
        "registry",
        "register_resources",
        file=ENTRY_CSV.replace("871685900000000004", meter),
    )
    for name in ("apply_to_operator", "edit_resources", "nominate_baselines", "post_readings"):
        send(bidder, "registry", name)
    send(runner, "registry", "decide_qualifications")
    send(bidder, "registry", "retire_resources")

    send(runner, "flex", "upload_grid", "grid")
    connections = ({"connection": name, "bus": 2} for name in ("871685900000000004", "quay"))
    runner.flex.connections.put(ids["grid"], list(connections))
    send(bidder, "flex", "register_resources")
    send(runner, "flex", "decide_resources")
    send(bidder, "registry", "declare_unavailability")
    store = {"name": "Harbour battery", "connection": "quay", "energy_mwh": 1}
    bidder.flex.register_resources(ids["grid"], [store | {"up_mw": 1, "down_mw": 1}])
    runner.flex.decide_resources(ids["grid"], [{"resource": "quay", "decision": "approve"}])
    send(runner, "flex", "post_schedule", "schedule")
    runner.flex.congestions(ids["schedule"], timeout=120)
    send(runner, "flex", "open_call", "call")
    story.bid("flex", "standing_offers", "batteries")
    send(runner, "flex", "clear_call")
    ids["line"] = bidder.registry.dispatches()[0].id
    send(bidder, "registry", "acknowledge_dispatches", file=story.known(ACKNOWLEDGEMENT_CSV))


def play_a_programme(story, port):
    """The examples' days are taken from a rehearsal's clock."""
    send, dso, ids = story.send, port.dso, story.ids
    ids["grid"] = port.grid_id
    send(dso, "flex", "start_programme", "programme")
    send(dso, "flex", "change_rules")
    send(port.server.admin, "registry", "move_clock", fields={"to": str(local(port.eve, "10:00"))})
    ids["alarm"] = eventually(dso.flex.alarms)[0].id
    send(dso, "flex", "close_alarm")
    send(dso, "flex", "open_tender", "tender")
    story.bidder = port.aggregator(asset("Cold store", connection="quay 1"))
    story.bid("flex", "tender_bids")
    send(dso, "flex", "clear_tender")
    ids["contract"] = dso.flex.contracts()[0].id
    send(dso, "flex", "end_contract")


def play_billing(story, server):
    send, ids, books = story.send, story.ids, Books(server)
    send(server.join("dso"), "registry", "put_billing_details")
    ids["participant"] = server.join("dso").id
    terms = {"invoicing": {"currency": "EUR", "number_prefix": "ENTERED"}}
    send(story.admin, "registry", "put_billing_details_for", fields=terms)
    ids["line"] = books.half_delivered()
    books.close()
    books.read(8)
    ids["correction"] = books.vendor.billing.corrections()[0].id
    send(books.operator, "registry", "decide_corrections")
    send(books.operator, "registry", "open_dispute", "dispute")
    for name in ("add_evidence", "reply_to_dispute", "refer_dispute"):
        send(books.vendor, "registry", name)
    send(story.admin, "registry", "rule_on_dispute")


def test_every_request_body_has_an_example_that_works(server, port):
    story = Story(server)
    send, runner, bidder, ids = story.send, story.runner, story.bidder, story.ids
    for name in ("create_participant", "create_key", "create_service_key"):
        send(story.admin, "registry", name)

    send(bidder, "scenarios", "upload_series", "price", kind="price")
    send(bidder, "scenarios", "upload_series", "series")
    for name in ("append_points", "start_forecast", "start_backtest", "upload_set"):
        send(bidder, "scenarios", name)
    send(bidder, "scenarios", "draw_set", "set")
    send(bidder, "scenarios", "reduce_set")

    send(runner, "coupling", "open_auction", "auction")
    story.bid("coupling", "forecasts", "orders", "offers")
    coupling = ids["auction"]

    send(runner, "drx", "open_auction", "auction")
    send(bidder, "drx", "register_resource")
    story.bid("drx", "orders")
    for name in ("nominate_baselines", "post_readings", "simulate_sellers"):
        send(bidder, "drx", name)
    send(bidder, "drx", "start_demand_curves", fields={"price_series_id": ids["price"]})
    send(runner, "drx", "clear_auction")
    send(bidder, "drx", "find_best_response")
    send(runner, "drx", "open_auction", "auction")
    send(bidder, "drx", "put_forwarding", fields={"auction_id": coupling})

    send(runner, "flex", "upload_grid", "grid")
    send(runner, "flex", "post_schedule", "schedule")
    send(bidder, "flex", "register_resource", "resource")
    for name in ("approve_resource", "start_assessment", "add_congestion_point"):
        send(runner, "flex", name)
    send(runner, "flex", "open_call", "call")
    story.bid("flex", "bids", "profiles")
    for name in ("put_bid", "put_forwarding", "nominate_baselines", "post_readings"):
        send(bidder, "flex", name)
    for name in ("post_update", "upload_version", "put_connections", "put_areas", "post_outages"):
        send(runner, "flex", name)
    send(runner, "flex", "post_grid_forecasts")
    send(runner, "scenarios", "upload_series", "series")
    send(runner, "scenarios", "start_forecast", "forecast")
    send(runner, "flex", "take_scenario_forecast")
    send(runner, "flex", "import_grid", file=zipped(cgmes.model()), name="Town")
    send(runner, "flex", "ask_what_if")
    send(runner, "flex", "start_grid_check")
    send(runner, "flex", "start_need_scan")
    send(runner, "flex", "upload_grid", "grid", file=pandapower.to_json(substation()))
    for table in ("contingencies", "contingency_rules", "switching_actions", "tap_controllers"):
        send(runner, "flex", f"put_{table}")
    send(runner, "flex", "put_ratings")
    ids["participant"] = server.join(
        Role.AGGREGATOR
    ).id  # which has no resource, so gets no message
    send(story.admin, "flex", "put_party")

    send(runner, "iso", "upload_grid", "grid")
    send(runner, "iso", "upload_load", "load", grid_id=ids["grid"])
    send(runner, "iso", "upload_renewables", "renewables", grid_id=ids["grid"])
    send(runner, "iso", "upload_fleet", grid_id=ids["grid"])
    send(runner, "iso", "open_auction", "auction")
    story.bid("iso", "units", "contracts")
    for name in ("clear_auction", "post_actuals", "start_tariff_study"):
        send(runner, "iso", name)
    play_the_register(story, server)
    play_a_programme(story, port)
    play_billing(story, server)
    assert WITH_BODY - story.sent == set()


@pytest.mark.parametrize("rule", ["summary", "page", "job", "repeat"])
def test_all_operations_follow_one_convention(rule):
    for name, method, _, spec in OPERATIONS.values():
        parameters = {parameter["name"] for parameter in spec.get("parameters", ())}
        answer = json.dumps(spec["responses"].get("200", ""))
        holds = {
            "summary": bool(spec["summary"]),
            "page": "/Page_" not in answer or {"after", "limit", "order", "format"} <= parameters,
            "job": method != "get" or "202" not in spec["responses"] or "wait" in parameters,
            "repeat": method == "get" or "idempotency-key" in parameters,
        }
        assert holds[rule], name
