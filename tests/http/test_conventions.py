import json
import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select

import flexclear.chassis.forwarding.tables
import flexclear.chassis.outbox.following
import flexclear.chassis.settlement.tables
import flexclear.chassis.timekeeping.tables
import flexclear.coupling.tables
import flexclear.drx.tables
import flexclear.flex.contracts.tables
import flexclear.flex.grid_checks.tables
import flexclear.flex.need_scans.tables
import flexclear.flex.products.catalogue
import flexclear.flex.programmes.tables
import flexclear.flex.real_time.tables
import flexclear.flex.standing_offers.tables
import flexclear.flex.uftp.tables
import flexclear.flex.what_ifs.tables
import flexclear.iso.tables
import flexclear.scenarios.tables  # noqa: F401
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Base, Database
from tests.support.servers import Server, backends, bid


@pytest.fixture(scope="module")
def database(server):
    database = Database(Settings(**server.settings | {"uftp_signing_keys": {}}))
    yield database
    database.engine.dispose()


def test_the_migrations_give_the_tables_that_the_code_expects(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_repeated_request_gets_the_same_answer_and_acts_once(shared_market):
    aggregator, call = shared_market.aggregator(), shared_market.open_call()

    def post(price):
        path, headers = f"/v1/flex/calls/{call.id}/bids", {"Idempotency-Key": "once"}
        return aggregator.http.post(path, json=bid("a", 1, price), headers=headers)

    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(post, [50] * 6))
    shared_market.dso.flex.cancel_call(call.id)
    answers.append(post(50))
    assert {(answer.status_code, answer.text) for answer in answers} == {(201, answers[0].text)}
    assert sum("Idempotent-Replayed" not in answer.headers for answer in answers) == 1
    assert post(51).json()["detail"] == "this Idempotency-Key was used for a different request"


def test_a_keys_secret_is_shown_once_and_stored_nowhere(server, database):
    admin, new = server.user(server.admin_key), {"participant_id": server.join("viewer").id}
    first, again = (
        admin.http.post("/v1/registry/keys", json=new, headers={"Idempotency-Key": "key"}).json()
        for _ in range(2)
    )
    assert again == first | {"secret": None}
    with database.reading() as session:
        stored = [
            str(session.execute(select(table)).all()) for table in Base.metadata.sorted_tables
        ]
    assert first["secret"] not in "".join(stored) + server.log()


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        (
            '{"grid_id": "x", "name": "n", "bus": -1, "capacity_mw": NaN, "colour": 1}',
            {"bus", "capacity_mw", "directions", "colour"},
        ),
        (
            '{"grid_id": "x", "name": "a\\u0000", "bus": 1e30, "capacity_mw": 1e999}',
            {"name", "bus", "capacity_mw", "directions"},
        ),
        (
            '{"grid_id": "x", "name": "\\ud800", "bus": true, "capacity_mw": 1, "directions": 1}',
            {"name", "bus", "directions"},
        ),
        ("{", {None}),
        ("[" * 50_000, {None}),
        ("", {"body"}),
    ],
    ids=["several", "extremes", "odd types", "cut off", "deep", "empty"],
)
def test_a_bad_body_gets_a_problem_that_lists_every_fault(server, body, fields):
    answer = server.join("aggregator").http.post("/v1/flex/resources", content=body)
    assert (answer.status_code, answer.headers["Content-Type"]) == (422, "application/problem+json")
    assert {fault.get("field") for fault in answer.json()["errors"]} == fields


def test_other_refusals_are_problems_too(shared_market):
    http, upload = shared_market.dso.http, "/v1/flex/grids?name=x"
    answers = [
        (404, http.get("/v1/nothing")),
        (405, http.patch("/v1/flex/calls")),
        (413, http.post(upload, content=bytes(4_000_001))),
        (413, http.post("/v1/flex/calls", content=iter([bytes(2**19)] * 3))),
        (415, http.post(upload, files={"file": b"x"})),
        (422, http.get("/v1/flex/calls?wiat=1")),
        (422, http.get("/v1/flex/calls/%00")),
        (422, http.get("/v1/flex/calls?after=%00")),
    ]
    for status, answer in answers:
        assert (answer.status_code, answer.json()["status"]) == (status, status)
        assert answer.headers["Content-Type"] == "application/problem+json"


def test_a_key_that_calls_too_often_is_slowed_and_others_are_not(tmp_path, pytestconfig):
    with backends(pytestconfig) as settings:
        server = Server(tmp_path, requests_per_second=0.5, **settings)
        with server.start("--no-worker"):
            eager, calm = server.join("viewer"), server.join("viewer")
            answers = [eager.http.get("/v1/registry/me") for _ in range(20)]
            assert [answer.status_code for answer in answers[:5]] == [200] * 5
            assert any(a.status_code == 429 and a.headers["Retry-After"] for a in answers)
            assert calm.registry.me().id == calm.id


def test_a_cursor_walks_a_list_without_gaps_or_repeats(shared_market):
    aggregator, call = shared_market.aggregator(), shared_market.open_call()
    names = [f"bid {number}" for number in range(7)]
    aggregator.flex.bids.post(call.id, [bid(name, 0.1, 5) for name in names])
    pages, query = [], {"limit": 3}
    while query.get("after", "") is not None:
        page = aggregator.http.get(f"/v1/flex/calls/{call.id}/bids", params=query).json()
        pages.append([item["id"] for item in page["items"]])
        query["after"] = page["next"]
    assert pages == [names[:3], names[3:6], names[6:]]


def test_an_etag_saves_the_body_and_with_wait_tells_of_a_change(shared_market):
    call = shared_market.open_call()
    path = f"/v1/flex/calls/{call.id}"
    known = {"If-None-Match": shared_market.dso.http.get(path).headers["ETag"]}
    assert shared_market.dso.http.get(path, headers=known, params={"wait": 0.2}).status_code == 304
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(shared_market.dso.http.get, path, headers=known, params={"wait": 30})
        shared_market.dso.flex.cancel_call(call.id)
    assert waiting.result().json()["status"] == "cancelled"


def test_the_feed_skips_no_event_that_commits_late(server, database):
    reader = server.join("viewer")

    def tell(kind):
        with database.writing() as session:
            announce(session, reader.id, kind, "subject", {})

    with ThreadPoolExecutor(1) as pool, database.writing() as session:
        announce(session, reader.id, "slow", "subject", {})
        session.flush()
        pool.submit(tell, "quick")
        early = reader.registry.events(wait=0.5)
    late = reader.registry.events(after=early.next)
    assert [event.type for event in early.items + late.items] == ["slow", "quick"]


@pytest.mark.parametrize("service", ["registry", "flex", "drx", "coupling", "iso", "scenarios"])
def test_each_service_has_probes_and_docs_that_need_no_other_host(server, service):
    with httpx.Client(base_url=server.url) as http:
        for prefix in ("", f"/v1/{service}"):
            assert [http.get(f"{prefix}/{p}").json()["status"] for p in ("health", "ready")] == [
                "ok",
                "ready",
            ]
        counted = (
            f'flexclear_request_seconds_count{{operation="ready",service="{service}",status="200"}}'
        )
        assert counted in http.get(f"/v1/{service}/metrics").text
        page = http.get(f"/v1/{service}/docs").text
        assets = re.findall(r'(?:src|href)="([^"]+)"', page)
        assert len(assets) == 3
        assert all(asset.startswith("/") and http.get(asset).is_success for asset in assets)
        spec = json.dumps(http.get(f"/v1/{service}/openapi.json").json())
        assert "HTTPValidationError" not in spec
