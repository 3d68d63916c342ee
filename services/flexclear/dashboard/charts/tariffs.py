"""Demand response programmes side by side."""

import numpy as np

from flexclear.contracts.iso.tariff_results import Comparison, Outcome
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f

_MOST_LINES = 3


def comparison_charts(comparison: Comparison, horizon: Horizon) -> list[Chart]:
    """Over the day, the best few programmes are set against the flat tariff."""
    if not (outcomes := comparison.outcomes):
        return []
    base = next((own for own in outcomes if own.programme.kind == "flat"), outcomes[-1])
    shown = [base, *[own for own in outcomes if own is not base][:_MOST_LINES]]
    over_the_day = (
        ("Load", f.POWER, {own.name: own.load_mw for own in shown}),
        ("Market price", f.PRICE, {own.name: own.price_per_mwh for own in shown}),
        ("Tariff, as the mean of the buses", f.PRICE, {own.name: _tariff(own) for own in shown}),
    )
    return [
        _savings(outcomes, base),
        *(f.day_chart(title, horizon, unit, f.lines(own)) for title, unit, own in over_the_day),
    ]


def _savings(outcomes: list[Outcome], base: Outcome) -> Chart:
    savings = [base.operating_cost - own.operating_cost for own in outcomes]
    bars = f.bars("", [*range(len(outcomes))], f.BLUE, x=savings, orientation="h", hoverinfo="x")
    y = f.named_axis("", [own.name for own in outcomes], autorange="reversed")
    title, height = f"Saving against {base.name}", max(340, 60 + 20 * len(outcomes))
    x = f.axis("Operating cost saved per day")
    return f.chart(title, [bars], x, y, hovermode="closest", height=height)


def _tariff(outcome: Outcome) -> list[float]:
    return list(np.mean([bus.tariff_per_mwh for bus in outcome.buses] or [[0]], axis=0).tolist())
