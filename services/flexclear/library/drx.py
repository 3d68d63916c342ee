"""A result of the exchange, with its charts."""

from flexclear.contracts.drx.clearing import FullResult
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import drx as charts
from flexclear.library.results import Answer, in_period


class ExchangeResult(Answer, FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        shown = self._shown_period(period, charts.busiest_period(self))
        crossing = in_period(charts.crossing_chart(self.curves, self.periods[shown - 1]), shown)
        return charts.day_charts(self, self._case.horizon) | {"curves": crossing}
