"""A cleared programme's figures, and its place among the others."""

from collections.abc import Sequence
from functools import partial
from typing import get_args

import numpy as np

from flexclear.contracts.iso.clearing import FullResult
from flexclear.contracts.iso.tariff_results import BusOutcome, Game, Outcome
from flexclear.contracts.iso.tariffs import Criterion, Programme
from flexclear.core.arrays import rounded
from flexclear.iso.engine.tariffs.demand import Reaction

_rounded = partial(rounded, decimals=10)


def outcome_of(
    programme: Programme, reaction: Reaction, result: FullResult, game: Game | None, hours: float
) -> Outcome:
    load, drawn = reaction.load_mw.sum(axis=0), reaction.load_mw.clip(0)
    weights = np.where(drawn.any(axis=0), drawn, 1.0)
    prices = np.average([bus.price_per_mwh for bus in result.buses], axis=0, weights=weights)
    figures = {
        "operating_cost": result.cost + reaction.incentive_cost.sum(),
        "incentive_cost": reaction.incentive_cost.sum(),
        "energy_mwh": hours * load.sum(),
        "peak_load_mw": load.max(),
        "load_factor": load.mean() / load.max() if load.max() > 0 else 0.0,
        "mean_price_per_mwh": prices.mean(),
        "peak_price_per_mwh": prices.max(),
        "bills": reaction.bills.sum(),
    }
    buses = [
        BusOutcome(
            bus=bus.bus,
            tariff_per_mwh=_rounded(reaction.tariff[at]),
            incentive_per_mwh=_rounded(reaction.incentive[at]),
            load_mw=_rounded(reaction.load_mw[at]),
            price_per_mwh=bus.price_per_mwh,
            bill=round(reaction.bills[at].sum(), 6),
        )
        for at, bus in enumerate(result.buses)
    ]
    return Outcome(
        name=programme.name,
        **{name: round(float(value), 6) + 0.0 for name, value in figures.items()},
        ranks={},
        programme=programme,
        load_mw=_rounded(load),
        price_per_mwh=_rounded(prices),
        buses=buses,
        optimum=None,
        game=game,
        solver=result.solver,
        verification=result.verification,
    )


def ranked(outcomes: Sequence[Outcome], first_by: Criterion) -> list[Outcome]:
    """Rank the outcomes by every criterion, and sort them by one. Equal figures share a rank."""

    def rank(outcome: Outcome, name: Criterion) -> int:
        sign = -1 if name == "load_factor" else 1
        return 1 + sum(
            sign * getattr(other, name) < sign * getattr(outcome, name) for other in outcomes
        )

    placed = [
        outcome.model_copy(
            update={"ranks": {name: rank(outcome, name) for name in get_args(Criterion)}}
        )
        for outcome in outcomes
    ]
    return sorted(placed, key=lambda outcome: outcome.ranks[first_by])
