"""Each test has a platform of its own, to stop and to break."""

import signal

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment
from flexclear.contracts.scenarios import NewSet
from tests.support.cases import DAY
from tests.support.servers import Market, Server, backends, bid, eventually, run, still_running

pytestmark = pytest.mark.deployment


@pytest.fixture
def platform(tmp_path, pytestconfig):
    with backends(pytestconfig) as settings:
        server = Server(tmp_path, lease_seconds=3, worker_processes=1, **settings)
        with server.start():
            yield server


def end(server, how):
    family = server.descendants()
    server.process.send_signal(how)
    code = server.process.wait(30)
    if how == signal.SIGKILL:
        eventually(lambda: not still_running(family))
    assert still_running(family) == []
    return code


def test_jobs_and_gates_that_are_pending_at_a_restart_are_finished_after_it(platform):
    market = Market(platform)
    aggregator = market.aggregator()
    assert end(platform, signal.SIGINT) == 0

    assert "fc_" not in platform.start("--no-worker").greeting
    queued, retried = market.open_call(), market.open_call()
    due = market.open_call(seconds=2)
    for call in (due, queued, retried):
        aggregator.flex.bids.post(call.id, [bid("a", 1.5, 50)])
    job = market.dso.flex.clear_call(queued.id)
    market.dso.registry.cancel_job(market.dso.flex.clear_call(retried.id).id)
    assert market.dso.registry.job(job.id).status == "queued"
    end(platform, signal.SIGKILL)

    platform.start()
    with pytest.raises(ApiError, match="the clearing failed: its job was cancelled"):
        market.dso.flex.result(retried.id)
    market.dso.flex.clear_call(retried.id)
    costs = [market.dso.flex.result(call.id, timeout=90).cost for call in (queued, due, retried)]
    assert sorted(map(float, costs)) == pytest.approx([0, 0, 50], abs=1e-3)
    published = [
        e.subject_id for e in market.dso.registry.events().items if e.type == "result.published"
    ]
    assert sorted(published) == sorted([queued.id, due.id, retried.id])
    assert end(platform, signal.SIGTERM) == 0
    assert "Traceback" not in platform.log()


def test_a_worker_and_broker_killed_in_mid_solve_cost_time_but_no_result(platform):
    market = Market(platform)
    aggregator, call = market.aggregator(), market.open_call()
    aggregator.flex.bids.post(call.id, [bid("a", 1.5, 50, min_quantity_mw=1.5, payback_factor=1)])
    job = market.dso.flex.clear_call(call.id)
    eventually(lambda: market.dso.registry.job(job.id).status == "running")
    for process in platform.descendants():
        process.kill()
    job = market.dso.registry.wait_for_job(job.id, timeout=90)
    assert (job.status, job.attempts) == ("succeeded", 2)
    assert [award.amount for award in aggregator.flex.awards(call.id)] == [75]
    family = platform.descendants()
    assert end(platform, signal.SIGKILL) == -signal.SIGKILL
    assert len(family) >= 2


def test_real_time_does_not_wait_for_other_jobs_nor_an_assessment_for_its_own_draws(platform):
    market = Market(platform)
    assessment = market.dso.flex.start_assessment(NewAssessment(schedule_id=market.schedule.id))
    assert market.dso.flex.risk(assessment.id, timeout=90).periods[18].probability > 0.9
    assert market.dso.registry.job(assessment.job_id).attempts == 1
    assert len(market.dso.scenarios.sets()) == 2

    town = {"kind": "load", "name": "town", "forecast_mw": {"values": [5]}, "mape": 0.1}
    long = NewSet(horizon=DAY, sites=[town], count=100_000, reduce_to=1000)
    job_id = market.dso.scenarios.draw_set(long).job_id
    eventually(lambda: market.dso.registry.job(job_id).status == "running")
    assert market.updated([]).congested_periods == [19]
    assert market.dso.registry.cancel_job(job_id).status == "cancelled"


def test_a_port_in_use_is_a_message_and_makes_no_data_directory(server, tmp_path):
    refused = run("serve", "--port", server.port, "--data", tmp_path / "new")
    assert refused.returncode == 2
    assert "try another --port" in refused.stderr
    assert not (tmp_path / "new").exists()
