"""Servers are killed and frozen while a market runs on them. The seed sets order and moments."""

import json
import os
import random
import signal
import time
from contextlib import suppress

import pytest

from flexclear.contracts.scenarios import NewSet
from tests.support.cases import DAY
from tests.support.servers import Market, Server, eventually, still_running
from tests.support.trading import Trading

pytestmark = pytest.mark.faults

SEED = int(os.environ.get("FAULT_SEED", "2026"))


def caught_solving(stack, admin):
    """A frozen worker, and the clearing that it holds."""
    for worker in stack.containers["worker"]:
        last = (worker.records() or [{}])[-1]
        if (last.get("event"), last.get("kind")) == ("job started", "flex.clear"):
            worker.signal_all(signal.SIGSTOP)
            job = admin.registry.job(last["job"])
            if job.status == "running" and job.attempts == last["attempt"]:
                return worker, job
            worker.signal_all(signal.SIGCONT)
    return None


def kill_a_worker_in_mid_solve(stack, admin):
    worker, job = eventually(lambda: caught_solving(stack, admin), 180)
    worker.kill()
    worker.start()
    assert admin.registry.wait_for_job(job.id, 180).attempts == job.attempts + 1


def freeze_a_worker_past_its_lease(stack, admin):
    worker, job = eventually(lambda: caught_solving(stack, admin), 180)
    said = len(worker.records())
    try:
        done = admin.registry.wait_for_job(job.id, 180)
    finally:
        worker.signal_all(signal.SIGCONT)
    [woken, *_] = eventually(
        lambda: [
            record
            for record in worker.records()[said:]
            if record.get("kind") and record["job"] == job.id
        ]
    )
    assert (done.status, done.attempts) == ("succeeded", job.attempts + 1)
    assert woken["event"] != "job succeeded"
    assert admin.registry.job(job.id) == done


def kill_redis_while_a_job_ends(stack, admin):
    worker, job = eventually(lambda: caught_solving(stack, admin), 180)
    stack["redis"].kill()
    worker.signal_all(signal.SIGCONT)
    admin.registry.wait_for_job(job.id, 180)
    time.sleep(1)
    said = len(worker.records())
    stack["redis"].start().wait()
    eventually(
        lambda: "job started" in [record["event"] for record in worker.records()[said:]], 180
    )


def kill(name):
    def fault(stack, _):
        stack[name].kill()
        time.sleep(1)
        stack[name].start().wait()

    return fault


def test_the_deployment_loses_nothing_and_clears_nothing_twice(stack):
    draw, admin = random.Random(SEED), stack.user(stack.admin_key)
    faults = [
        kill_a_worker_in_mid_solve,
        freeze_a_worker_past_its_lease,
        kill_redis_while_a_job_ends,
    ]
    faults += map(kill, ("flex", "drx", "registry", "postgres", "nginx"))
    draw.shuffle(faults)
    with Trading(stack, SEED) as trading:
        for fault in faults:
            time.sleep(draw.uniform(0, 2))
            fault(stack, admin)
            trading.see_a_day_through()
    trading.check_that_nothing_is_lost_or_doubled()


def test_serve_restarts_on_its_data_after_sigkill_and_leaves_no_orphans(tmp_path):
    draw = random.Random(SEED)
    with Server(tmp_path, lease_seconds=3).start() as server:
        with Trading(server, SEED) as trading:
            for victim in draw.sample(["serve", "serve", "its children"], 3):
                trading.see_a_day_through()
                time.sleep(draw.uniform(0, 2))
                family = server.descendants()
                assert len(family) >= 3
                if victim == "serve":
                    server.process.kill()
                    server.stop()
                    eventually(lambda family=family: not still_running(family))
                    server.start()
                else:
                    for process in family:
                        with suppress(Exception):
                            process.kill()
            trading.see_a_day_through()
        trading.check_that_nothing_is_lost_or_doubled()


def test_a_job_that_always_kills_its_worker_fails_and_holds_up_no_other(tmp_path):
    with Server(tmp_path, lease_seconds=2, worker_processes=1).start() as server:
        market, killed = Market(server), set()
        town = {"kind": "load", "name": "town", "forecast_mw": {"values": [5]}, "mape": 0.1}
        poison = market.dso.scenarios.draw_set(
            NewSet(horizon=DAY, sites=[town], count=100_000, reduce_to=1000)
        ).job_id
        behind = market.dso.flex.clear_call(market.open_call().id)

        def has_failed():
            for record in map(json.loads, server.log().split("\n")[:-1]):
                if record.get("job") == poison and record.get("pid", 0) not in {0, *killed}:
                    killed.add(record["pid"])
                    os.kill(record["pid"], signal.SIGKILL)
            return market.dso.registry.job(poison).status == "failed"

        eventually(has_failed, 120)
        failed, other = map(market.dso.registry.job, (poison, behind.id))
        assert (len(killed), failed.error) == (3, "gave up after 3 attempts: the worker vanished")
        assert (other.status, other.finished_at < failed.finished_at) == ("succeeded", True)
        assert market.cleared(market.open_call().id).verification.passed
