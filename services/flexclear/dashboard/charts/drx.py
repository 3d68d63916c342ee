"""The exchange: where the curves cross, and the day's prices and volumes."""

from collections.abc import Sequence

from flexclear.contracts.drx.clearing import Curve, PeriodResult, Result
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import figure as f
from flexclear.dashboard.formats import number


def busiest_period(result: Result) -> int:
    return max(result.periods, key=lambda period: period.volume_mw).period


def day_charts(result: Result, horizon: Horizon) -> dict[str, Chart]:
    prices, volumes = (f.column(result.periods, name) for name in ("price_per_mwh", "volume_mw"))
    price = f.line("Price", prices, f.BLUE, mode="lines+markers", marker={"size": 4})
    return {
        "prices": f.day_chart("Price", horizon, f.PRICE, [price]),
        "volumes": f.day_chart("Volume", horizon, f.POWER, [f.bars("Volume", volumes, f.BLUE)]),
    }


def crossing_chart(curves: Sequence[Curve], period: PeriodResult) -> Chart:
    """Chart a period's supply and demand. Accepted blocks and the operator shift the curves."""
    first = {"sell": period.block_sell_mw, "buy": period.block_buy_mw + period.operator_mw}
    looks = {"sell": ("Supply", f.BLUE, "solid"), "buy": ("Demand", f.ORANGE, "dash")}
    curves = [curve for curve in curves if curve.period == period.period]
    traces = []
    for curve in curves:
        name, colour, dash = looks[curve.side]
        mw = [first[curve.side] + mw for mw in curve.mw]
        style = {"color": colour, "dash": dash}
        traces.append(f.line(name, curve.price_per_mwh, colour, x=mw, line=style))
    y = f.axis(f.PRICE)
    title = "Nothing trades" if traces else "Nothing was bid in this period"
    if (price := period.price_per_mwh) is not None:
        marker = {"color": f.INK, "size": 11}
        point = {"x": [period.volume_mw], "mode": "markers", "marker": marker}
        traces.append(f.line("Crossing", [price], f.INK, **point))
        title = f"{number(period.volume_mw)} MW at {number(price)} per MWh"
        # Orders at the cap or the floor would flatten everything else.
        seen = [price, *(corner for curve in curves for corner in curve.price_per_mwh)]
        reach = 3 * abs(price) + 50
        low, high = max(min(seen), price - reach), min(max(seen), price + reach)
        margin = 0.06 * (high - low) or 1
        y["range"] = [low - margin, high + margin]
    x = f.axis(f.POWER, rangemode="tozero")
    return f.chart(title, traces, x, y, wide=True, hovermode="closest", height=380)
