"""Requests and jobs that meet on one grid. Only on PostgreSQL do they really overlap."""

from datetime import timedelta

import pytest
import shapeshifter_uftp as uftp

from flexclear.chassis.markets.lifecycle import locked
from flexclear.contracts.flex.grids import NewForecasts
from flexclear.contracts.flex.what_if import NewWhatIf
from flexclear.core.tables import to_csv
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import OutageRow
from tests.support.cases import DAY
from tests.support.races import racing
from tests.support.servers import GATE
from tests.support.shapeshifter import Aggregator, option
from tests.support.towns import Town, day_after, events

LATER = b"period,element,index,p_mw\n20,load,0,6\n"


@pytest.fixture
def town(server):
    return Town(server)


def test_a_call_follows_a_forecast_that_comes_while_it_opens(town):
    schedule = town.schedule()
    with racing(town.server) as race:
        race.on_postgresql("LOCK TABLE answers IN SHARE MODE")  # Both write there last.
        opened = race.start(town.open_call, schedule, latest_forecast=True)
        race.start(town.flex.post_schedule, town.grid_id, DAY, LATER)
    town.wait_for_jobs()
    assert [need.period for need in town.flex.call(opened.result().id).needs] == [20]


def test_a_forecast_that_meets_the_gate_is_either_before_it_or_after_it(town):
    call = town.open_call(town.schedule())
    with racing(town.server) as race:
        race.hold("events")
        race.start(town.flex.clear_call, call.id)
        posted = race.start(town.flex.post_schedule, town.grid_id, DAY, LATER)
    told = posted.result().warnings, events(town.dso, "forecast.superseded")
    assert [len(told[0]), len(told[1])] == [len(town.flex.call(call.id).warnings)] * 2


def test_two_files_with_the_same_days_in_opposite_order_are_both_stored(town):
    def post(first_day, *dairy_mw):
        rows = [
            (f"{day_after(first_day + day).day} {hour:02}:00", "load", 0, mw)
            for day, mw in enumerate(dairy_mw)
            for hour in range(24)
        ]
        table = to_csv(["start", "element", "index", "p_mw"], rows)
        query = NewForecasts(timezone=DAY.timezone, period_minutes=60).model_dump(exclude_none=True)
        path = f"/v1/flex/grids/{town.grid_id}/forecasts"
        return town.dso.http.post(path, content=table, params=query).status_code

    with racing(town.server) as race:
        race.on_postgresql("LOCK TABLE flex_schedules IN SHARE MODE")
        posts = race.start(post, 0, 1.25, 1.75), race.start(post, 2, 1.75, 1.25)
    assert [future.result() for future in posts] == [201, 201]


def test_a_real_time_call_and_another_grids_call_with_the_same_needs_both_open(town):
    other = Town(town.server)
    schedule, new = town.schedule(), {"schedule_id": other.schedule().id, "gate_at": GATE}
    for grid in (town, other):  # No other test's needs are in a seventh version.
        for _ in range(6):
            grid.new_version()
    other.flex.congestions(new["schedule_id"])
    with racing(town.server) as race:
        race.hold("events")
        updated = race.start(town.updated, schedule, [])
        opened = race.start(other.dso.http.post, "/v1/flex/calls", json=new)
    attempts = town.dso.registry.job(updated.result().job_id).attempts
    assert (opened.result().status_code, attempts) == (201, 1)


def test_a_revocation_that_waits_for_the_day_keeps_no_decision_from_the_gate(market):
    with Aggregator(market) as agr:
        call, request = agr.called()
        agr.ask(offered := agr.offer(request, option(10, {19: -2_000_000})))
        market.cleared(call.id)
        agr.next(uftp.FlexOrder)
        revocation = uftp.FlexOfferRevocation(flex_offer_message_id=offered.message_id)
        with racing(market.server) as race:  # It locks as a repeated approval does.
            row = race.session.get_one(CallRow, call.id)
            days.lock_day(race.session, row.schedule)
            revoked = race.start(agr.ask, revocation)
            race.on_postgresql("SET LOCAL lock_timeout = 300")
            locked(race.session, row, "exclusive")
        assert revoked.result() is None


def test_a_what_if_is_answered_on_one_instant_of_its_day(town):
    schedule = town.schedule()
    outage = OutageRow(
        id=f"outage_of_{town.grid_id}",
        grid_id=town.grid_id,
        version=1,
        element="line",
        index=1,
        state="out_of_service",
        start=DAY.start,
        end=DAY.start + timedelta(hours=1),
    )
    with racing(town.server) as race:
        race.on_postgresql("LOCK TABLE flex_outages")
        asked = race.start(town.flex.ask_what_if, schedule.id, NewWhatIf())
        race.session.add(outage)
    assert {row.period for row in town.flex.what_if_result(asked.result().id).congestions} == {19}
