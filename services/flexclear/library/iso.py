"""A result of the unit commitment, with its charts."""

from flexclear.contracts.iso.clearing import FullResult
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import iso as charts
from flexclear.library.results import Answer


class CommitmentResult(Answer, FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        horizon, count = self._case.horizon, self._case.periods
        prices = {bus.bus: bus.price_per_mwh for bus in self.buses}
        is_one_day = horizon and horizon.period_count == count
        return charts.day_charts(self, prices, horizon if is_one_day else count)
