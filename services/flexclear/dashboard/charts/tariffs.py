"""Demand response programmes side by side."""

from collections.abc import Iterable

import numpy as np

from flexclear.contracts.iso.tariff_results import Comparison, Outcome
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f

_MOST_LINES = 3


def comparison_charts(comparison: Comparison, horizon: Horizon) -> list[Chart]:
    """Chart each programme's saving, and the day of the best few against the flat tariff's."""
    if not (outcomes := comparison.outcomes):
        return []
    base = next((outcome for outcome in outcomes if outcome.programme.kind == "flat"), outcomes[-1])
    shown = [base, *[outcome for outcome in outcomes if outcome is not base][:_MOST_LINES]]

    def day_chart(title: str, unit: str, days: Iterable[f.Values]) -> Chart:
        series = dict(zip(f.column(shown, "name"), days, strict=True))
        return f.day_chart(title, horizon, unit, f.lines(series))

    return [
        _savings(outcomes, base),
        day_chart("Load", f.POWER, f.column(shown, "load_mw")),
        day_chart("Market price", f.PRICE, f.column(shown, "price_per_mwh")),
        day_chart("Tariff, as the mean of the buses", f.PRICE, map(_tariff, shown)),
    ]


def _savings(outcomes: list[Outcome], base: Outcome) -> Chart:
    savings = [base.operating_cost - outcome.operating_cost for outcome in outcomes]
    bars = f.bars("", [*range(len(outcomes))], f.BLUE, x=savings, orientation="h", hoverinfo="x")
    y = f.named_axis("", [outcome.name for outcome in outcomes], autorange="reversed")
    title = f"Saving against {base.name}"
    height = max(340, 60 + 20 * len(outcomes))
    x = f.axis("Operating cost saved per day")
    return f.chart(title, [bars], x, y, hovermode="closest", height=height)


def _tariff(outcome: Outcome) -> list[float]:
    return list(np.mean([bus.tariff_per_mwh for bus in outcome.buses] or [[0]], axis=0).tolist())
