"""The compose file's processes behind the real nginx.conf, as their operator meets them."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from flexclear.contracts.flex.api import NewAssessment
from tests.support.compose import ROOT, compose_services
from tests.support.everything import SPECS
from tests.support.servers import Market, bid, eventually, status_of


@pytest.fixture(scope="module")
def market(stack):
    return Market(stack)


def metric(stack, name, service="registry", **labels):
    text = httpx.get(f"{stack.url}/v1/{service}/metrics").text
    samples = (
        sample for family in text_string_to_metric_families(text) for sample in family.samples
    )
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


@pytest.mark.parametrize("given", ["POSTGRES_PASSWORD", "REDIS_PASSWORD"])
def test_there_is_no_default_password(given):
    with pytest.raises(KeyError, match=r"set \w+_PASSWORD"):
        compose_services({given: "x"})


def test_only_nginx_is_published_and_the_image_does_not_run_as_root(stack):
    assert [name for name, service in stack.services.items() if "ports" in service] == ["nginx"]
    *_, user = re.findall(r"^USER (\w+)", (ROOT / "infra" / "Dockerfile").read_text(), re.M)
    assert int(user) > 0


def test_nginx_leads_to_each_service_and_to_the_dashboard(stack):
    for name in (file.stem for file in SPECS):
        spec = httpx.get(f"{stack.url}/v1/{name}/openapi.json").json()
        assert spec["info"]["title"] == f"flexclear {name}"
        assert status_of(f"{stack.url}/v1/{name}/ready") == 200
    assert "Content-Security-Policy" in httpx.get(stack.url).headers


def test_a_request_id_follows_its_job_into_the_worker_and_another_service(stack, market):
    request = NewAssessment(schedule_id=market.schedule.id).model_dump(mode="json")
    answer = market.dso.http.post(
        "/v1/flex/assessments", json=request, headers={"X-Request-Id": "ticket-7"}
    )
    assert answer.headers["X-Request-Id"] == "ticket-7"
    market.dso.flex.risk(answer.json()["id"], timeout=120)

    def traced():
        ours = [
            container
            for container in stack.all()
            if container.name not in ("postgres", "redis", "migrate")
        ]
        records = [(container.name, record) for container in ours for record in container.records()]
        assert market.dso.key not in json.dumps(records)
        return {(name, r.get("kind")) for name, r in records if r.get("request_id") == "ticket-7"}

    expected = {("nginx", None), ("flex", None), ("scenarios", None)}
    expected |= {("worker", "flex.assess"), ("worker", "scenarios.draw")}
    eventually(lambda: traced() == expected, 10)


def test_metrics_count_requests_waiting_jobs_their_time_and_failures(stack, market):
    clearings, workers = {"kind": "flex.clear"}, stack.containers["worker"]
    timed = metric(stack, "flexclear_job_seconds_count", **clearings)
    failed = metric(stack, "flexclear_jobs_total", status="failed")
    opened = metric(stack, "flexclear_request_seconds_count", "flex", operation="open_call")
    assert [worker.stop() for worker in workers] == [0, 0]
    try:
        call = market.open_call()
        market.dso.flex.clear_call(call.id)
        doomed = NewAssessment(schedule_id=market.schedule.id, scenario_set_id="set_none")
        market.dso.flex.start_assessment(doomed)
        eventually(lambda: metric(stack, "flexclear_queue_depth", queue="general") == 2)
    finally:
        for worker in workers:
            worker.start()
    eventually(lambda: metric(stack, "flexclear_jobs_total", status="failed") == failed + 1, 180)
    eventually(lambda: metric(stack, "flexclear_job_seconds_count", **clearings) == timed + 1)
    assert metric(stack, "flexclear_queue_depth") == 0
    assert (
        metric(stack, "flexclear_request_seconds_count", "flex", operation="open_call")
        == opened + 1
    )


@pytest.mark.parametrize(("name", "part"), [("postgres", "database"), ("redis", "broker")])
def test_readiness_names_what_is_away_and_health_stays(stack, name, part):
    stack[name].stop()
    try:
        answer = httpx.get(f"{stack.url}/v1/flex/ready", timeout=30)
        assert (answer.status_code, part in answer.json()["detail"]) == (503, True)
        assert {status_of(f"{stack.url}/v1/flex/{path}") for path in ("health", "metrics")} == {200}
    finally:
        stack[name].start().wait()
    eventually(lambda: status_of(f"{stack.url}/v1/flex/ready") == 200)


def test_an_api_finishes_the_upload_under_way_before_it_stops(stack, market):
    aggregator, call, flex = market.aggregator(), market.open_call(), stack["flex"]
    body = json.dumps(bid("last", 1, 50)).encode()
    head = (
        f"POST /v1/flex/calls/{call.id}/bids HTTP/1.1\r\nHost: flex\r\nExpect: 100-continue\r\n"
        f"Authorization: Bearer {aggregator.key}\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    address = "127.0.0.1", stack.ports["flex"]
    with socket.create_connection(address, 30) as sender, ThreadPoolExecutor(1) as pool:
        sender.sendall(head.encode())
        assert sender.recv(1000).startswith(b"HTTP/1.1 100")
        waiting = pool.submit(market.dso.http.get, f"/v1/flex/calls/{call.id}/result?wait=60")
        flex.ask_to_stop()
        eventually(lambda: status_of(f"{stack.url}/v1/flex/health") == 503)
        sender.sendall(body)
        assert sender.recv(1000).startswith(b"HTTP/1.1 201")
        assert waiting.result().status_code in (202, 503)
    assert flex.process.wait(30) == 0
    refused = aggregator.http.get("/v1/flex/calls")
    flex.start().wait()
    assert (refused.json()["status"], refused.headers["Retry-After"]) == (503, "1")
    assert [stored.id for stored in aggregator.flex.bids.list(call.id)] == ["last"]


def test_a_worker_finishes_its_job_before_it_stops(stack, market):
    workers, job = stack.containers["worker"], market.dso.flex.clear_call(market.open_call().id)
    eventually(lambda: market.dso.registry.job(job.id).status != "queued")
    for worker in workers:
        worker.ask_to_stop()
    codes = [worker.process.wait(120) for worker in workers]
    job = market.dso.registry.job(job.id)
    for worker in workers:
        worker.start()
    assert (codes, job.status, job.attempts) == ([0, 0], "succeeded", 1)


def test_a_body_over_the_limit_is_refused_through_nginx(market):
    answer = market.dso.http.post("/v1/flex/grids?name=x", content=bytes(64 * 2**20 + 1))
    assert (answer.status_code, answer.json()["status"]) == (413, 413)


def test_a_url_that_is_too_long_for_nginx_is_refused_like_any_other_request(market):
    answer = market.dso.http.get("/v1/flex/calls", params={"cursor": "x" * 9000})
    assert (answer.status_code, answer.json()["status"]) == (414, 414)
    assert answer.headers["content-type"] == "application/problem+json"
