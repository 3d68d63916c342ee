from types import SimpleNamespace

import linopy
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from flexclear.core.optimisation import linopy_models
from flexclear.core.optimisation.linopy_models import solve
from flexclear.core.optimisation.program import Branched, Point
from flexclear.core.optimisation.solver import OutOfTimeError, solver_options


def knapsack():
    model, items = linopy.Model(), pd.RangeIndex(60, name="item")
    taken = model.add_variables(coords=[items], binary=True, name="taken")
    cells = np.random.default_rng(1).integers(1000, 9999, (4, 60))
    weights = xr.DataArray(cells, [pd.RangeIndex(4, name="row"), items])
    model.add_constraints((weights * taken).sum("item") == weights.sum("item") // 2)
    model.add_objective(taken.sum())
    return model


def test_a_time_limit_without_an_answer_is_an_error_not_zeros():
    with pytest.raises(OutOfTimeError):
        solve(knapsack(), solver_options(0), seconds=0)


def test_further_methods_get_only_the_time_that_is_left(monkeypatch):
    model, limits, clock = linopy.Model(), [], iter([100, 100, 104, 109])
    model.add_objective(1 * model.add_variables(2, 3, name="x"))
    solve_once = linopy.Model.solve

    def noting(*given, **options):
        limits.append(options["time_limit"])
        return solve_once(*given, **options)

    monkeypatch.setattr(linopy.Model, "solve", noting)
    monkeypatch.setattr(linopy_models, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(linopy_models, "_CONCLUSIVE", ())
    assert solve(model, solver_options(0), seconds=10).objective == 2
    assert limits == [10, 6, 1]


@pytest.mark.parametrize(
    ("cost", "bound", "gap"),
    [(200, 190, 0.05), (-200, -210, 0.05), (2e-7, 0, 0), (1, -5, 1), (1, -np.inf, 1)],
)
def test_a_gap_is_a_share_of_the_cost_and_at_most_all_of_it(cost, bound, gap):
    assert Branched(Point(np.zeros(0), cost), bound).gap == gap


def test_a_misspelt_option_is_an_error():
    with pytest.raises(ValueError, match="mip_rel_gab"):
        solve(knapsack(), {"mip_rel_gab": 0.1}, seconds=1)


def test_an_infeasible_model_gives_none_and_prints_nothing(capfd):
    model = linopy.Model()
    share = model.add_variables(0, 1, name="x")
    model.add_constraints(share >= 2)
    model.add_objective(1 * share)
    assert solve(model, solver_options(0), seconds=10) is None
    assert capfd.readouterr().out == ""


def test_shuffled_labels_are_never_matched_by_position():
    model = linopy.Model()
    share = model.add_variables(0, 1, coords=[pd.Index(["a", "b"], name="i")], name="x")
    with pytest.raises(ValueError, match=r"(?i)order|mismatch|align"):
        xr.DataArray([1.0, 10.0], coords=[pd.Index(["b", "a"], name="i")]) * share
