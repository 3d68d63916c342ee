"""Profiles over REST. The feeder needs 1 MW less in period 19."""

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY, profile, schedule_csv
from tests.support.servers import bid, meter_rows

TABLE = (
    "ID;Option;Bus;Period;Direction;Quantity (MW);Price;Min activation factor\r\n"
    "shift;long;3;18;up;1,5;90;0,25\r\n"
    "shift;long;3;19;up;3,0;;\r\n"
    "shift;long;3;23;down;4,5;;\r\n"
    "shift;short;3;19;up;4;500;\r\n"
).encode("utf-16")


def test_a_profile_is_ordered_paid_by_energy_and_seen_by_later_calls(market):
    user, call = market.aggregator(capacity_mw=5), market.open_call()
    assert user.flex.profiles.post(call.id, TABLE).total == 1
    with pytest.raises(ApiError, match=r"come to 5\.5 MW, and 5 MW is approved"):
        user.flex.bids.post(call.id, [bid("more", 1.5, 1)])
    user.flex.profiles.replace(
        call.id, user.http.get(f"/v1/flex/calls/{call.id}/profiles?format=csv").content
    )
    user.flex.nominate_baselines(DAY, meter_rows({18: 5, 19: 5}))
    market.cleared(call.id)

    [award] = user.flex.profile_awards(call.id)
    assert (award.option, award.factor, float(award.amount)) == ("long", 0.34, 30.6)
    lines = [
        (line.period, line.product, float(line.awarded))
        for line in user.registry.settlement_lines()
    ]
    assert sorted(lines) == [(18, "firm", 10.2), (19, "firm", 20.4), (23, "payback", 0)]
    with pytest.raises(ApiError, match="the baseline is locked"):
        user.flex.nominate_baselines(DAY, meter_rows({18: 9}))
    user.flex.post_readings(DAY, meter_rows({18: 5, 19: 3.98}))
    assert float(user.registry.statement(DAY.day)[-1].cost) == 20.4

    later = market.open_call()
    with pytest.raises(ApiError, match=r"1\.02 MW of it is sold"):
        user.flex.profiles.post(later.id, profile("again", 1, {19: 4}))
    assert market.cleared(later.id).congestions == []


def test_profiles_are_taken_whole_or_not_at_all(shared_market):
    user, call = shared_market.aggregator(), shared_market.open_call()
    user.flex.profiles.post(call.id, profile("kept", 1, {19: 1}) + profile("a/b", 1, {19: 1}))
    rows = [
        *profile("fine", 1, {19: 1}),
        *profile("kept", 1, {19: 1}),
        *profile("greedy", 1, {19: 0.1, 20: -2}),
        *profile("elsewhere", 1, {19: 1}, bus=2),
        *profile("odd", 1, {19: 0.1}, least=0.333),
    ]
    with pytest.raises(ApiError) as refused:
        user.flex.profiles.post(call.id, rows)
    places = [(fault.row, fault.column) for fault in refused.value.problem.errors]
    assert places == [(2, "id"), (4, "quantity_mw"), (5, "bus"), (6, "min_activation_factor")]
    user.flex.profiles.withdraw(call.id, "a/b")
    assert [row.id for row in user.flex.profiles.list(call.id)] == ["kept"]
    user.flex.profiles.withdraw_all(call.id)
    assert user.flex.profiles.list(call.id) == []


def test_payback_that_happens_to_meet_a_need_takes_no_approval(market):
    market.schedule = market.dso.flex.post_schedule(
        market.grid.id, DAY, schedule_csv({12: -11, 19: 11})
    )
    market.dso.flex.congestions(market.schedule.id)
    user, call = market.aggregator(), market.open_call()
    user.flex.profiles.post(call.id, profile("shift", 9, {12: -2, 19: 2}))
    assert market.cleared(call.id).status == "cleared"
