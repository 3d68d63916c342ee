"""Without a fault, seeded cases of the three auctions pass, also after a trip through JSON."""

import pytest

from flexclear.core.errors import InputError
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.coupling.engine import clearing as coupling
from flexclear.coupling.engine import verifier as coupling_verifier
from flexclear.drx.engine import clearing as drx
from flexclear.drx.engine import verifier as drx_verifier
from flexclear.iso.engine import clearing as iso
from flexclear.iso.engine import verifier as iso_verifier
from tests.support.books import auction, buy, sell
from tests.support.random_markets import random_commitment, random_coupling, random_exchange
from tests.support.zones import coupled

SEEDS = range(24)


@pytest.mark.parametrize(
    ("generate", "engine", "verifier"),
    [
        (random_exchange, drx, drx_verifier),
        (random_coupling, coupling, coupling_verifier),
        (random_commitment, iso, iso_verifier),
    ],
    ids=["drx", "coupling", "iso"],
)
def test_an_honest_result_is_verified(generate, engine, verifier):
    published = 0
    for seed in SEEDS:
        case = generate(seed)
        try:
            result = engine.clear(case)
        except (InputError, OutOfTimeError):  # there is no schedule, or none was found in time
            continue
        stored = type(result).model_validate_json(result.model_dump_json())
        verification = verifier.verify(case, stored)
        assert verification.passed, seed
        assert verification == result.verification, seed
        published += 1
    assert published >= len(SEEDS) / 3


@pytest.mark.parametrize(
    "orders",
    [
        [buy("watt", 1e-6, 30), buy("bid", 3, 10), sell("giant", 1e6, 70)],
        [sell("watt", 1e-6, -10), buy("bid", 1e4, 60, 20), buy("giant", 1e6, -20)],
    ],
)
def test_an_order_of_a_watt_beside_one_of_a_terawatt_does_not_fail_the_auction(orders):
    assert drx.clear(auction(orders)).welfare == pytest.approx(0, abs=1e-4)


def test_a_steep_slope_that_gets_a_few_milliwatts_does_not_fail_the_coupling():
    bids = buy("steep", 0.001, 90, 62), buy("giant", 1e6, 90, 67), buy("idle", 1e6, 70)
    orders = [order | {"zone": "A"} for order in (*bids, sell("offer", 9, 30))]
    price = coupling.clear(coupled("A", orders)).prices[0].price_per_mwh
    assert price == pytest.approx(90 - 23 * 9 / 1e6, abs=1e-6)
