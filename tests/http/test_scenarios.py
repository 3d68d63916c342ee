import hashlib
import math
import re
import statistics
from datetime import timedelta
from pathlib import Path

import pytest

from flexclear.client import ApiError, Client
from flexclear.contracts.scenarios import NewBacktest, NewForecast, NewSet, SeriesFormat
from tests.support.cases import DAY

BASE = "/v1/scenarios"
FARM = {
    "kind": "wind",
    "name": "farm",
    "turbine": {"rated_mw": 20},
    "mean_m_per_s": {"values": [8]},
}


def load_file(
    hours, title="load [kW]", kw=lambda hour: 5000 + 1000 * math.sin(hour * math.pi / 12)
):
    """Hours count from the start of the day that is forecast."""
    rows = (f"{DAY.start + timedelta(hours=hour)},{kw(hour)}\n" for hour in hours)
    return "".join([f"time,{title}\n", *rows]).encode()


@pytest.fixture(scope="module")
def dso(server):
    return server.join("dso")


@pytest.fixture(scope="module")
def history(dso):
    return dso.scenarios.upload_series("feeder", "load", load_file(range(-40 * 24, 0)))


def test_from_a_series_through_a_forecast_to_a_reduced_set(dso, history):
    assert (history.unit, history.point_count, history.notes) == (
        "MW",
        960,
        ["kW is converted to MW."],
    )
    run = dso.scenarios.start_forecast(NewForecast(series_id=history.id, horizon=DAY))
    assert run.input_hashes == {history.id: history.content_hash}
    forecast = dso.scenarios.forecast(run.id, timeout=90)
    assert [forecast.points[hour].value for hour in (0, 6, 18)] == pytest.approx(
        [5, 6, 4], abs=0.05
    )
    assert (
        len(dso.http.get(f"{BASE}/forecasts/{run.id}/quantiles?format=csv").text.splitlines()) == 73
    )

    site = {"kind": "load", "name": "feeder", "forecast_mw": {"forecast_id": run.id}, "mape": 0.05}
    request = NewSet(horizon=DAY, sites=[site, FARM], count=500, seed=7)
    full = dso.scenarios.draw_set(request)
    summary = dso.scenarios.set_summary(full.id)
    assert summary.achieved_mape == {"feeder": pytest.approx(0.05, rel=0.05)}
    assert dso.scenarios.scenario_set(full.id).values[:, 0, 6].mean() == pytest.approx(6, abs=0.1)

    later = dso.scenarios.set_summary(dso.scenarios.reduce_set(full.id, 5).id)
    at_once = dso.scenarios.draw_set(request.model_copy(update={"reduce_to": 5}))
    assert dso.scenarios.set_summary(at_once.id).content_hash == later.content_hash
    assert (later.count, later.reduction.source_hash) == (5, summary.content_hash)
    fan, drawn = dso.scenarios.fan(at_once.id, "feeder"), dso.scenarios.scenario_set(full.id)
    assert len(fan.scenarios) == 5
    assert fan.quantiles[2][6] == pytest.approx(statistics.median(drawn.values[:, 0, 6]), abs=0.01)
    assert "set.published" in {event.type for event in dso.registry.events().items}

    path = f"{BASE}/sets/{at_once.id}/values"
    assert (
        hashlib.sha256(dso.http.get(f"{path}?format=binary").content).hexdigest()
        == later.content_hash
    )
    for accept in ("application/json", "text/csv"):
        copy = dso.scenarios.upload_set(DAY, dso.http.get(path, headers={"Accept": accept}).content)
        assert dso.scenarios.set_summary(copy.id).content_hash == later.content_hash


def test_a_backtest_runs_as_a_job(dso, history):
    yesterday = DAY.model_copy(update={"day": DAY.day - timedelta(days=1)})
    request = NewBacktest(series_id=history.id, horizon=yesterday, method="sarima", days=2)
    result = dso.scenarios.backtest(dso.scenarios.start_backtest(request).id, timeout=90)
    assert (result.point_count, result.mae) == (48, pytest.approx(0, abs=1e-5))


def test_appending_fills_gaps_and_changes_a_value_only_when_told_to(dso):
    def file(values):
        return load_file(values, "load [MW]", values.get)

    series = dso.scenarios.upload_series("s", "load", file({0: 1, 1: "", 2: 3}))
    dso.scenarios.append_points(series.id, file({0: "", 1: 2, 2: 3}))
    assert dso.scenarios.append_points(series.id, file({5: 6})).gap_count == 2
    with pytest.raises(ApiError, match=r"\(9, stored 3\): set overwrite"):
        dso.scenarios.append_points(series.id, file({2: 9, 3: 4}))
    assert [point.value for point in dso.scenarios.points(series.id)] == [1, 2, 3, None, None, 6]
    changed = dso.scenarios.append_points(series.id, file({2: 9}), overwrite=True)
    span = dso.scenarios.points(series.id, DAY.start_of(2), DAY.start_of(4))
    assert [point.value for point in span] == [2, 9]

    path = f"{BASE}/series/{series.id}/points"
    page = dso.http.get(path, params={"limit": 4}).json()
    assert len(dso.http.get(path, params={"after": page["next"]}).json()["items"]) == 2
    download = dso.http.get(path, params={"format": "csv"}).content
    assert (
        dso.scenarios.upload_series("copy", "load", download).content_hash == changed.content_hash
    )


def test_what_cannot_work_is_refused_before_a_job_is_queued(server):
    user = server.join("aggregator")
    short = user.scenarios.upload_series("short", "load", load_file(range(-48, 0)))
    sun = {"mean_w_per_m2": {"values": [500]}, "variance": {"values": [250_000]}}
    panel = {"kind": "pv", "name": "roof", "panel": {"rated_mw": 1}} | sun
    misnamed = FARM | {"mean_m_per_s": {"series_id": short.id}}
    for attempt, message in (
        (
            lambda: user.scenarios.start_forecast(NewForecast(series_id=short.id, horizon=DAY)),
            "too little history",
        ),
        (lambda: user.scenarios.draw_set(NewSet(horizon=DAY, sites=[panel])), "no Beta law"),
        (lambda: user.scenarios.draw_set(NewSet(horizon=DAY, sites=[misnamed])), "needs m/s"),
        (lambda: user.scenarios.upload_series("p", "price", load_file([0])), "does not fit price"),
        (
            lambda: user.scenarios.upload_series(
                "p", "load", load_file([0]), SeriesFormat(column="x")
            ),
            "no series is called",
        ),
    ):
        with pytest.raises(ApiError, match=f"422 .*{message}"):
            attempt()
    assert (user.registry.jobs(), len(user.scenarios.series())) == ([], 1)


def test_nobody_else_sees_or_uses_a_series_or_a_set(server, dso, history):
    other, own_set = (
        server.join("dso"),
        dso.scenarios.draw_set(NewSet(horizon=DAY, sites=[FARM], count=2)),
    )
    assert (other.scenarios.series(), other.scenarios.sets()) == ([], [])
    site = {"kind": "load", "name": "l", "forecast_mw": {"series_id": history.id}, "mape": 0.1}
    for attempt in (
        lambda: other.scenarios.points(history.id),
        lambda: other.scenarios.append_points(history.id, load_file([0])),
        lambda: other.scenarios.start_forecast(NewForecast(series_id=history.id, horizon=DAY)),
        lambda: other.scenarios.draw_set(NewSet(horizon=DAY, sites=[site])),
        lambda: other.scenarios.scenario_set(own_set.id),
        lambda: other.scenarios.reduce_set(own_set.id, 1),
    ):
        with pytest.raises(ApiError, match="404"):
            attempt()


def test_a_service_acts_with_a_participants_rights_within_its_scopes_and_on_record(server, history):
    admin, owner = server.user(server.admin_key), server.join("dso")
    key = admin.registry.create_service_key("flex", ["scenarios:read", "scenarios:run"])
    reading = admin.registry.create_service_key("dashboard", ["scenarios:read"])
    request = NewSet(horizon=DAY, sites=[FARM], count=3)
    with Client(server.url, key.secret, on_behalf_of=owner.id) as flex:
        run = flex.scenarios.draw_set(request)
        assert flex.scenarios.scenario_set(run.id).values.shape == (3, 1, 24)
        assert [listed.id for listed in owner.scenarios.sets()] == [run.id]
        with pytest.raises(ApiError, match="404"):
            flex.scenarios.points(history.id)
        with pytest.raises(ApiError, match="services may not do this"):
            flex.flex.grids()
        entries = [
            (e.service, e.method, re.sub(r"/\w+_\w+", "", e.path), e.admitted)
            for e in owner.registry.audit_entries()
            if e.service
        ]
        assert entries == [
            ("flex", "POST", f"{BASE}/sets", True),
            ("flex", "GET", f"{BASE}/sets/values", True),
            ("flex", "GET", f"{BASE}/series/points", True),
            ("flex", "GET", "/v1/flex/grids", False),
        ]
        admin.registry.revoke_service_key(key.id)
        with pytest.raises(ApiError, match="401"):
            flex.scenarios.sets()
    viewer = server.join("viewer")
    for secret, name, attempt, message in (
        (
            reading.secret,
            owner.id,
            lambda c: c.scenarios.draw_set(request),
            "needs the scope scenarios:run",
        ),
        (reading.secret, viewer.id, lambda c: c.scenarios.sets(), "needs a key with the role"),
        (reading.secret, "admin", lambda c: c.registry.keys(), "services may not"),
        (reading.secret, None, lambda c: c.scenarios.sets(), "must name a participant"),
        (viewer.key, owner.id, lambda c: c.scenarios.sets(), "only a service's key"),
    ):
        with (
            Client(server.url, secret, on_behalf_of=name) as client,
            pytest.raises(ApiError, match=f"403 .*{message}"),
        ):
            attempt(client)
    assert {entry.participant_id for entry in viewer.registry.audit_entries()} == {viewer.id}


def test_the_request_in_the_docs_works(dso):
    page = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text()
    answer = dso.http.post(f"{BASE}/sets", content=re.search(r"```json\n(.*?)```", page, re.S)[1])
    assert answer.headers["Location"] == f"/v1/registry/jobs/{answer.json()['job_id']}"
    assert dso.scenarios.scenario_set(answer.json()["id"]).values.shape == (10, 2, 24)
