"""Sharing out capacity, against scipy's linear program."""

import random

import numpy as np
import pytest
from scipy.optimize import linprog

from flexclear.core.allocation import Allocation, linked_sets


def most_served(capacities, parts_of, claims):
    links = [(at, part) for at, (claimant, _) in enumerate(claims) for part in parts_of[claimant]]
    of_claims = [[at == own for own, _ in links] for at in range(len(claims))]
    of_parts = [[part == own for _, own in links] for part in range(len(capacities))]
    bounds = [amount for _, amount in claims] + capacities
    return -linprog(-np.ones(len(links)), np.array(of_claims + of_parts, float), bounds).fun


@pytest.mark.parametrize("seed", range(40))
def test_each_claim_gets_all_that_the_earlier_ones_can_spare(seed):
    draw = random.Random(seed)
    capacities = [draw.uniform(0, 2) for _ in range(6)]
    parts_of = {name: draw.sample(range(6), draw.randint(1, 4)) for name in "abcde"}
    claims = [(draw.choice("abcde"), draw.uniform(0, 2)) for _ in range(8)]
    allocation, served = Allocation(capacities.__getitem__, parts_of.__getitem__), 0.0
    for count, (claimant, amount) in enumerate(claims, 1):
        served += amount - allocation.add(claimant, amount)
        assert served == pytest.approx(most_served(capacities, parts_of, claims[:count]))


def test_sets_are_linked_through_others():
    sets = [frozenset(members) for members in ("ab", "cd", "bc", "e")]
    groups = sorted("".join(sorted(set().union(*group))) for group in linked_sets(sets))
    assert groups == ["abcd", "e"]
