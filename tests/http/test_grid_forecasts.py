"""Forecasts that are stored for a grid, and which of them a call clears on."""

from datetime import timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.grids import NewForecasts, ScenarioForecast
from flexclear.contracts.scenarios import NewForecast
from flexclear.core.tables import to_csv
from tests.support.cases import DAY
from tests.support.towns import DAIRY, Town, day_after, events, faults, offer

HOURLY = NewForecasts(timezone=DAY.timezone, unit="kw")


@pytest.fixture
def town(server):
    return Town(server)


def wide(name, days, peak=7000, first=0):
    """The place draws 4,000 kW, and `peak` in each day's period 19."""
    hours = range(24 * first, 24 * (first + days))
    stamps = [(DAY.start + timedelta(hours=hour)).isoformat() for hour in hours]
    values = [peak if hour % 24 == 18 else 4000 for hour in hours]
    return to_csv(["start", name], zip(stamps, values, strict=True))


def test_each_day_of_a_feeders_forecast_is_read_on_its_own_version(town):
    town.new_version(day_after(1).day, first=10)
    south = [{"connection": "mill", "element": "load", "index": 12, "feeder": "North"}]
    town.flex.connections.put(town.grid_id, south, version=2)
    first, second = town.flex.post_forecasts(town.grid_id, wide("North", 2, 12_000), HOURLY)
    assert [(day.horizon, day.version) for day in (first, second)] == [(DAY, 1), (day_after(1), 2)]
    assert (town.loadings(first), town.loadings(second)) == ({19: 200}, {19: 120})
    listed = town.flex.schedules(grid_id=town.grid_id, day=DAY.day)
    assert [schedule.id for schedule in listed] == [first.id]


def test_a_refused_forecast_stores_none_of_its_days(town):
    quarters = day_after(1).model_copy(update={"period_minutes": 15})
    town.open_call(kept := town.schedule({1: 3}, quarters))
    town.new_version(day_after(3).day, without=["south"])
    header, *lines = wide(DAIRY, 1).splitlines()
    for table, message in (
        (wide("nobody", 1), "nobody"),
        (b"\n".join([header, *lines[:5], *lines[6:]]), "row 7"),
        (b"\n".join([header, *lines, lines[3]]), "row 26"),
        (wide(DAIRY, 2), "already has a call"),
        (wide("mill", 2, first=2), f"holds on {day_after(3).day}"),
        (wide(DAIRY, 63), "at most 62 days"),
    ):
        with pytest.raises(ApiError, match=message):
            town.flex.post_forecasts(town.grid_id, table, HOURLY)
    assert [schedule.id for schedule in town.flex.schedules()] == [kept.id]
    assert len(town.dso.registry.jobs()) == 1


def test_a_call_on_a_superseded_forecast_says_so(town):
    user, call = town.aggregator(1, mw=3), town.open_call(first := town.schedule())
    user.flex.bids.post(call.id, [offer("a", 3, bus=1)])
    newer = town.schedule({19: 7})
    assert not any("stale" in warning for warning in call.warnings)
    assert call.id in newer.warnings[0]
    [told] = events(town.dso, "forecast.superseded")
    assert (told["subject_id"], told["payload"]) == (call.id, {"schedule_id": newer.id})

    result = town.cleared(call)
    town.schedule({19: 8})  # which is too late to count
    assert result.cost == pytest.approx(50, abs=0.1)
    closed = town.flex.call(call.id)
    assert (closed.cleared_schedule_id, closed.warnings) == (first.id, result.warnings)
    assert f"stale: {newer.id}" in result.warnings[0]
    assert "forecast is stale" in town.dso.http.get(f"/dashboard/flex/calls/{call.id}").text


def test_a_call_that_is_asked_to_clears_on_the_latest_forecast_before_its_gate(town):
    user = town.aggregator(1, mw=3)
    call = town.open_call(town.schedule(), latest_forecast=True)
    town.schedule({19: 8})
    latest = town.schedule({19: 7, 20: 5.5})
    town.wait_for_jobs()
    assert [effect.period for effect in user.flex.effects(call.id)] == [19, 20]
    user.flex.bids.post(call.id, [offer(f"at {p}", 3, period=p, bus=1) for p in (19, 20)])
    result = town.cleared(call)
    assert [round(row.mw, 2) for row in result.activations] == [2, 0.5]
    town.schedule({19: 9})
    closed = town.flex.call(call.id)
    assert (closed.cleared_schedule_id, closed.warnings, town.loadings(latest)) == (
        latest.id,
        [],
        {},
    )


def test_a_schedule_is_made_of_the_scenario_services_forecasts(town, server):
    hours = [DAY.start + timedelta(hours=hour) for hour in range(-30 * 24, 0)]
    history = to_csv(["time", "MW"], [(t.isoformat(), 7.2 if t.hour == 17 else 4) for t in hours])

    def source(owner, name="North", **fields):
        series = owner.scenarios.upload_series("north", "load", history)
        run = NewForecast(series_id=series.id, horizon=DAY, method="naive")
        return {"name": name, "forecast_id": owner.scenarios.start_forecast(run).id} | fields

    def take(*sources):
        return town.flex.take_scenario_forecast(town.grid_id, ScenarioForecast(sources=sources))

    own = source(town.dso)
    assert town.loadings(take(own)) == town.loadings(take(own | {"quantile": 0.9})) == {19: 120}
    with pytest.raises(ApiError) as refusal:
        take(own, own, own | {"name": "South", "quantile": 0.75})
    assert faults(refusal) == ["sources.1", "sources.2"]
    for wrong, message in ((source(server.join("dso")), "404"), (own | {"name": "West"}, "West")):
        with pytest.raises(ApiError, match=message):
            take(wrong)
    assert len(town.flex.schedules()) == 2
