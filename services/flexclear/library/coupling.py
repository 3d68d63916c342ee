"""A result of the coupling, with its charts."""

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import coupling as charts
from flexclear.library.results import Answer, in_period


class CouplingResult(Answer, FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        horizon = self._case.horizon
        shown = self._shown_period(period, charts.tightest_period(self))
        zones = in_period(charts.zone_map(self, shown, horizon.period_count), shown)
        return charts.day_charts(self, horizon) | {"map": zones}
