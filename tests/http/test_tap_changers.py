"""A tap without a changer type, on a server and in a case folder."""

import json

import pytest

from flexclear.contracts.flex.api import NewCall
from tests.support.cases import DAY
from tests.support.servers import GATE, run_here
from tests.support.taps import untyped_tap

WARNING = "The tap position of trafo 0 is ignored"


@pytest.mark.parametrize(("infer", "vm_pu"), [(False, 0.88), (True, 0.88 / 0.95)])
def test_a_case_warns_of_the_tap_or_applies_it(tmp_path, infer, vm_pu):
    (tmp_path / "grid.json").write_bytes(untyped_tap())
    (tmp_path / "bids.csv").write_text("[]")
    manifest = {
        "market": "flex",
        "horizon": DAY.model_dump(mode="json"),
        "network": "grid.json",
        "bids": "bids.csv",
        "first_period": 24,
    }
    (tmp_path / "case.json").write_text(json.dumps(manifest | {"infer_tap_changers": infer}))
    cleared = run_here("clear", tmp_path, "--json")
    assert json.loads(cleared.stdout)["periods"][-1]["max_vm_before_pu"] == pytest.approx(vm_pu)
    assert (f"grid.json: {WARNING}" in cleared.stderr) != infer


def test_an_upload_warns_of_the_tap_or_applies_it_and_then_exports_it(server, tmp_path):
    dso = server.join("dso")

    def checked(grid):
        schedule = dso.flex.post_schedule(grid.id, DAY, b"[]")
        return schedule, {violation.index for violation in dso.flex.congestions(schedule.id)}

    as_given = dso.flex.upload_grid("as given", untyped_tap())
    assert as_given.contents.warnings[0].startswith(WARNING)
    assert checked(as_given)[1] == {0, 1}

    inferred = dso.flex.upload_grid("inferred", untyped_tap(), infer_tap_changers=True)
    schedule, buses_with_undervoltage = checked(inferred)
    assert (inferred.contents.warnings, buses_with_undervoltage) == ([], {0})

    call = dso.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE))
    dso.flex.clear_call(call.id)
    input_hash = dso.flex.result(call.id).input_hash
    dso.flex.export_case(call.id, tmp_path)
    again = run_here("clear", tmp_path, "--json")
    assert (json.loads(again.stdout)["input_hash"], again.stderr) == (input_hash, "")
