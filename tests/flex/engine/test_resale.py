"""What may be sold elsewhere. The feeder 1-2-3 is rated 10 MVA, and has load 1 at its end."""

import itertools
import random

import pytest

from flexclear.contracts.flex.clearing import Commitment
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.resale import Resale, unsafe_resales
from tests.support.cases import case, matpower
from tests.support.operated import fault, twin


def release(name, mw, price, bus=3, period=19, mvar_per_mw=0.0):
    return Resale(name, bus, period, mw, mvar_per_mw, price)


def test_the_dearest_blocks_that_would_overload_an_exporting_feeder_are_held_back():
    asked = [
        release("a", 1, 10),
        release("b", 0.9, 20),
        release("c", 1, 30),
        release("d", 4, 99, 4),
    ]
    assert unsafe_resales(case({19: -8}, []), asked).keys() == {"c"}


def test_what_is_sold_or_on_offer_already_counts():
    day = case({19: -8}, [])
    sold = day.model_copy(
        update={"commitments": [Commitment(period=19, bus=2, p_mw=1.5, q_mvar=0)]}
    )
    assert unsafe_resales(sold, [release("a", 1, 10)]).keys() == {"a"}
    assert unsafe_resales(day, [release("a", 1, 10)], [release("b", 1.5, 99)]).keys() == {"a"}


def test_a_block_that_would_reverse_the_flow_too_far_is_held_back():
    assert unsafe_resales(case({19: 8}, []), [release("a", 16, 1), release("b", 3, 2)]).keys() == {
        "b"
    }


def test_a_limit_that_is_broken_already_may_be_relieved_but_not_in_the_past():
    day = case({19: 12}, []).model_copy(update={"first_period": 19})
    asked = [release("a", 1, 10), release("late", 1, 10, period=18)]
    assert unsafe_resales(day, asked) == {"late": "its period is over"}


def test_blocks_that_are_safe_together_but_not_alone_are_not_all_released():
    ring = matpower([5, 5], [(1, 2, 99, 0, 0.01), (1, 3, 99, 0, 0.01), (2, 3, 1, 0, 0.01)])
    # The tie 2-3 carries a third of the difference between its ends.
    asked = [release("a", 2.5, 1, bus=2), release("b", 4, 2, bus=3), release("c", 1.5, 3, bus=2)]
    assert unsafe_resales(case({19: 5}, [], ring), asked).keys() == {"b", "c"}


@pytest.mark.parametrize("seed", range(3))
def test_every_subset_of_what_is_released_keeps_the_limits(seed):
    draw = random.Random(seed)
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 5), (2, 4)]
    grid = matpower([0.5] * 4, [(*own, draw.uniform(1.5, 4), 0.05, 0.04) for own in ends])
    day = case({19: 0.5}, [], grid, max_vm_pu=1.02)
    asked = [
        release(
            str(n),
            draw.uniform(0.5, 2.5),
            n,
            draw.randint(2, 5),
            mvar_per_mw=draw.choice([0, -0.6]),
        )
        for n in range(7)
    ]
    held = unsafe_resales(day, asked)
    safe, flow = [own for own in asked if own.id not in held], ReferenceFlow(day.grid, day.schedule)
    assert 1 < len(safe) < len(asked)
    for size in range(1, len(safe) + 1):
        for subset in itertools.combinations(safe, size):
            added = {
                bus: sum(o.mw * complex(1, o.mvar_per_mw) for o in subset if o.bus == bus)
                for bus in range(2, 6)
            }
            state = flow.state(19, added)
            assert state.loading_percent.max() <= 100.001
            assert state.vm_pu.max() <= 1.02001


@pytest.mark.parametrize(
    ("fields", "held_back"),
    [
        ({"contingencies": []}, set()),
        ({}, {"dear"}),
        ({"contingency_limits": {"max_loading_percent": 120}}, set()),
        ({"contingencies": fault("the far line trips", ("line", 2))}, set()),
    ],
)
def test_a_block_that_would_overload_a_line_after_a_fault_is_held_back(fields, held_back):
    """Two lines of 10 MVA export 8 MW, and would export 11 MW with both blocks."""
    asked = [release("cheap", 1.5, 10), release("dear", 1.5, 20, bus=2)]
    assert unsafe_resales(twin({19: -8}, [], **fields), asked).keys() == held_back
