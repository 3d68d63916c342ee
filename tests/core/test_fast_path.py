"""Every market's models on the fast path equal the same inequalities in linopy."""

import math
import random

import numpy as np
import pytest

from flexclear.core.optimisation.linopy_models import solve
from flexclear.core.optimisation.program import Program
from flexclear.core.optimisation.solver import solver_options
from flexclear.coupling.engine import clearing as coupling
from flexclear.drx.engine import clearing as drx
from flexclear.drx.engine.solution import search
from flexclear.flex.engine import clearing as flex
from flexclear.iso.engine import clearing as iso
from tests.iso.engine.test_properties import generated
from tests.support import books, cases, zones
from tests.support.linopy_twin import axes, in_linopy, recording


def exchange():
    draw, periods = random.Random(16), [1, 2, 3]
    orders = books.random_curves(draw, periods, 20) + books.random_blocks(draw, periods, 14)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "MOST_PLAIN_BLOCKS", 0)
        drx.clear(books.auction(orders))


def two_zones():
    coupling.clear(zones.windy([books.sell("k", 10, 25, zone="B", block="k")]))


def flexibility():
    blocks = [
        cases.block("whole", 0.6, 40, min_quantity_mw=0.6, payback=(1, 20, 22)),
        cases.block("divisible", 1, 90, payback=(0.5, 18, 21)),
    ]
    rows = cases.profile("p", 30, {19: 0.5, 21: -0.5}, least=0.2)
    flex.clear(cases.case({19: 11, 20: 9.8}, blocks, profiles=rows))


def commitment():
    case = generated(seed=1, periods=6, scenarios=2, contracts=1)
    iso.clear(case.model_copy(update={"lost_load_per_mwh": 300}))


@pytest.mark.parametrize(
    ("clear", "families"),
    [
        (exchange, {"curve_welfare", "break_even", "no_good_cut", "linked", "exclusive"}),
        (two_zones, {"balance", "scenario_balance", "reserve_up"}),
        (flexibility, {"payback_balance", "grid_limit", "minimum_quantity", "one_option"}),
        (commitment, {"minimum_up_time", "capacity", "ramp_up", "real_time_balance"}),
    ],
)
def test_a_model_has_the_rows_and_the_optimum_that_linopy_gives_it(clear, families):
    with recording() as record:
        clear()
    model = max(record.models, key=lambda model: (model.is_whole.any(), len(model.row_lower)))
    twin, program = in_linopy(record.models[model]), Program(model)
    with_rows = [family for family in model.constraints if (family.labels >= 0).any()]
    assert families <= {family.name for family in with_rows}
    assert set(map(id, with_rows)) <= {id(family) for family, _ in twin.families}

    point = np.random.default_rng(0).normal(size=len(model.lower)).clip(model.lower, model.upper)
    sums = program.matrix @ point
    for family, rows in twin.families:
        terms = rows.coeffs.fillna(0) * rows.vars.copy(data=point[rows.vars]) * (rows.vars >= 0)
        slack = (terms.sum("_term") - rows.rhs).transpose(*axes(family.labels.shape)).to_numpy()
        labels = family.labels[is_row := family.labels >= 0]
        limits = np.where(np.isinf(model.row_lower), model.row_upper, model.row_lower)
        assert (sums - limits)[labels] == pytest.approx(slack[is_row], abs=1e-6), family.name

    optimum = solve(twin.model, solver_options(0), 60).objective + twin.fixed_cost
    assert program.branch(math.inf).best.cost == pytest.approx(optimum, rel=1e-7)
