import pandapower
import pytest

from flexclear.flex.engine.tenders.clearing import clear
from tests.support import tender_brute_force as oracle
from tests.support.tenders import bid, state, tender, window

GRID = pandapower.to_json(oracle.feeders()).encode()


def as_case(drawn):
    offered = [bid("any", 1, 0, 0).model_copy(update=terms) for terms in drawn.bids]
    return tender(
        offered,
        [window(drawn.levels[0]["quantity_mw"], levels=drawn.levels, to_time="23:00")],
        [state(dict(enumerate(mw)), f"s{number}") for number, mw in enumerate(drawn.loads_mw)],
        GRID,
        limits={"min_vm_pu": oracle.MIN_VM_PU},
        spending={"budget": drawn.budget},
        options={"gap": 0},
    )


def aims_of(result):
    left = [found for finding in result.states for found in finding.remaining]
    points = sum(found.size * (100 if found.unit == "pu" else 1) for found in left)
    return points, result.windows[0].missing_mwh, float(result.cost)


@pytest.mark.parametrize("seed", range(10))
def test_a_small_tender_equals_brute_force(seed):
    drawn = oracle.draw(seed)
    result = clear(as_case(drawn))
    assert result.solver.converged
    assert aims_of(result) == pytest.approx(oracle.brute_force(drawn), rel=2e-4, abs=2e-3)
