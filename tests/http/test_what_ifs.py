"""What-ifs. The north draws 2 MW, and 4 MW in period 19. Each of its two cables carries 3 MVA."""

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.what_if import NewWhatIf
from tests.support.towns import DAIRY, QUIET, Town, events, faults

OUT = {"period": 1, "to_period": 24, "element": "line", "index": 1, "state": "out_of_service"}
FAULT = {"contingency": "dig", "element": "line", "index": 1}


@pytest.fixture(scope="module")
def town(server):
    town = Town(server)
    town.day = town.schedule(QUIET | {19: 3})
    return town


def asked(town, **question):
    what_if = town.flex.ask_what_if(town.day.id, NewWhatIf(**question))
    return what_if, town.flex.what_if_result(what_if.id, 90)


@pytest.mark.parametrize(
    ("question", "expected"),
    [
        ({}, set()),
        ({"changes": [OUT]}, {(19, 133, None)}),
        ({"contingencies": [FAULT]}, {(19, 133, "dig")}),
        ({"contingencies": [FAULT], "contingency_limits": {"max_loading_percent": 140}}, set()),
        ({"single_outages": True}, {(19, 133, "line 0"), (19, 133, "line 1")}),
        ({"limits": {"max_loading_percent": 60}}, {(19, 67, None)}),
        ({"changes": [{"period": 7, "element": "load", "index": 0, "p_mw": 8}]}, {(7, 150, None)}),
        ({"injections": [{"period": 19, "connection": DAIRY, "p_mw": -5}]}, {(19, 150, None)}),
        ({"changes": [OUT], "injections": [{"period": 19, "bus": 1, "p_mw": 1.1}]}, set()),
    ],
)
def test_a_what_if_finds_the_congestions_of_the_changed_day(town, question, expected):
    _, found = asked(town, **question)
    assert {
        (row.period, round(row.value), row.contingency) for row in found.congestions
    } == expected
    assert found.verification.passed


def test_a_what_if_tells_no_bidder_and_leaves_the_day_as_it_was(town, server):
    user = town.aggregator(1)
    heard = len(events(user, "call.opened"))
    back = {"action": "put it back", "element": "line", "index": 1, "state": "in_service"}
    south = FAULT | {"index": 2}
    what_if, _ = asked(
        town, changes=[OUT], switching_actions=[back], contingencies=[south], name="N"
    )
    [remedy], [cut_off] = (
        town.table(f"what-ifs/{what_if.id}/{t}") for t in ("remedies", "cut-off")
    )
    assert (remedy["action"], remedy["cleared_periods"]) == ("put it back", "19")
    assert (cut_off["contingency"], float(cut_off["mw"])) == ("dig", 2)
    assert [row.name for row in town.flex.what_ifs(town.day.id, last=1)] == ["N"]
    assert town.flex.what_if(what_if.id).status == "succeeded"
    assert events(town.dso, "what_if.answered")[-1]["subject_id"] == what_if.id
    assert (town.flex.calls(), len(events(user, "call.opened"))) == ([], heard)
    assert town.loadings(town.day) == town.loadings(town.schedule(QUIET | {19: 3})) == {}
    with pytest.raises(ApiError, match="404"):
        server.join("dso").flex.what_if_result(what_if.id)


def test_a_what_if_is_refused_with_all_its_faults(town):
    before = len(town.flex.what_ifs(town.day.id))
    with pytest.raises(ApiError) as refusal:
        asked(
            town,
            changes=[OUT, OUT | {"index": 9}],
            injections=[
                {"period": 25, "bus": 7, "p_mw": 1},
                {"period": 1, "connection": "x", "p_mw": 1},
            ],
            contingencies=[FAULT | {"index": 9}],
            limits={"min_vm_pu": 1.2},
        )
    assert sorted(faults(refusal)) == [
        *("changes.1.index", "contingencies.0.index", "injections.0.bus"),
        *("injections.0.period", "injections.1.connection", "limits"),
    ]
    with pytest.raises(ApiError, match="no infeed"):
        asked(town, changes=[OUT | {"element": "ext_grid", "index": 0}])
    assert len(town.flex.what_ifs(town.day.id)) == before
