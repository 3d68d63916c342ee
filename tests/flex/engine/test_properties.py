import itertools
import random
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexclear.flex.engine.clearing import clear
from tests.support.cases import block, bought, case, matpower

SEEDS = st.integers(0, 2**32)


def generated(draw):
    """A feeder with losses, sometimes a loop, and an evening heavy with load or generation."""
    size, sign = draw.randint(3, 7), draw.choice([1, 1, -1])
    ends = [(draw.randint(1, bus - 1), bus) for bus in range(2, size + 2)]
    ends += [(2, size + 1)] * draw.randint(0, 1)
    branches = [
        (*pair, draw.uniform(2, 5), draw.uniform(0.01, 0.08), draw.uniform(0.01, 0.08))
        for pair in ends
    ]
    rows = [
        f"{period},load,{load},{sign * draw.uniform(0.5, 2):.3f}\n"
        for period in (18, 19, 20)
        for load in range(size)
    ]
    blocks = []
    for number in range(draw.randint(5, 25)):
        mw, period = round(draw.uniform(0.1, 1), 2), draw.randint(18, 20)
        window = draw.choice([(period + 1, period + 1), (17, 21), (16, period)])
        blocks.append(
            block(
                f"b{number}",
                mw,
                draw.choice([40, 60, 60, 85.5, 120]),
                period=period,
                bus=draw.randint(2, size + 1),
                direction="up" if sign * draw.choice([1, 1, 1, -1]) > 0 else "down",
                payback=(draw.choice([0, 0.7, 1.1]), *window),
                min_quantity_mw=mw * draw.choice([0] * 18 + [0.5, 1]),
                reactive_mvar_per_mw=draw.choice([0, 0, 0.3]),
                payback_cap_mw=draw.choice([None, None, 0.2]),
            )
        )
    schedule = "".join(["period,element,index,p_mw\n", *rows]).encode()
    return schedule, blocks, matpower([0.2] * size, branches)


@settings(max_examples=6)
@given(SEEDS)
def test_any_feeder_clears_verified_with_balanced_payback_in_any_order_of_bids(seed):
    draw = random.Random(seed)
    schedule, blocks, grid = generated(draw)
    result = clear(case(schedule, blocks, grid, min_vm_pu=0.96, max_vm_pu=1.04))
    assert result.verification.passed
    returned = defaultdict(float)
    for payback in result.paybacks:
        returned[payback.block] += payback.mw
    for bid in blocks:
        owed = bid.payback_factor * bought(result).get(bid.id, 0)
        assert returned[bid.id] == pytest.approx(owed, abs=1e-6)

    draw.shuffle(blocks)
    assert clear(case(schedule, blocks, grid, min_vm_pu=0.96, max_vm_pu=1.04)) == result


@settings(max_examples=5)
@given(SEEDS)
def test_all_or_nothing_blocks_cost_what_trying_every_subset_finds(seed):
    draw = random.Random(seed)
    offers = [(draw.randint(15, 70) / 100, draw.randint(40, 120)) for _ in range(8)]
    subsets = (s for size in range(9) for s in itertools.combinations(offers, size))
    cheapest = min(
        sum(mw * price for mw, price in subset)
        for subset in subsets
        if sum(mw for mw, _ in subset) >= 1.005
    )
    blocks = [block(f"b{n}", mw, price, min_quantity_mw=mw) for n, (mw, price) in enumerate(offers)]
    result = clear(case({19: 11.005}, blocks, options={"gap": 0}))
    assert float(result.cost) == pytest.approx(cheapest)
