"""The radius starts at 1, shrinks by 0.6, and is small below 0.01, which takes ten times."""

import pytest

from flexclear.flex.engine.solution.trust_region import TrustRegion


def after(steps):
    """Take steps of a promised and a reached violation, after a free one that left 100 points."""
    region = TrustRegion()
    region.judge_step(50, 100)
    for promised, reached in steps:
        region.shrink(has_changed=True)
        region.judge_step(promised, reached)
    return region


def test_steps_that_keep_a_third_of_their_promise_keep_the_region_open():
    assert not after([(97 - step, 99 - step) for step in range(30)]).is_small


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param([(95 - step, 99 - step) for step in range(10)], id="a fifth of the promise"),
        pytest.param([(99.95 - step / 20,) * 2 for step in range(10)], id="a trifling gain"),
        pytest.param([(90, 90), (90, 100)] * 6, id="the same gain again and again"),
        pytest.param([(0, 50 / 2**step) for step in range(10)], id="no violation need remain"),
    ],
)
def test_other_steps_let_the_region_become_small(steps):
    assert after(steps).is_small
    assert not after(steps[:9]).is_small
