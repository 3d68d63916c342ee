"""A flex result, an assessment and a what-if, with their charts."""

from dataclasses import replace

from flexclear.contracts.flex.clearing import Findings, FullResult
from flexclear.contracts.flex.risk import ForecastErrors, Risk, Strategy
from flexclear.core.grid.diagram import diagram_of
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import flex as charts
from flexclear.dashboard.charts.grid import GridMap
from flexclear.dashboard.formats import SAFETY
from flexclear.library.results import Answer, in_period


class FlexResult(Answer, FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        case, shown = self._case, self._shown_period(period, charts.worst_period(self))
        maps = charts.grid_maps(self, GridMap(diagram_of(case.grid)), case.limits, shown)
        day = charts.day_charts(self, charts.worst_day(self), case.limits, case.horizon)
        if self.safety:
            title = f"{day['loading'].title}. {SAFETY[self.safety]}"
            day["loading"] = replace(day["loading"], title=title)
        return day | {
            f"{view}_map_{when}": in_period(chart, shown)
            for view, pair in maps.items()
            for when, chart in zip(("before", "after"), pair, strict=True)
        }


class WhatIf(Answer, Findings):
    """Its `case` is the day with the changes that were asked about."""


class Assessment(Answer, Risk):
    _strategy: Strategy
    _errors: ForecastErrors | None

    @property
    def forecast_errors(self) -> ForecastErrors | None:
        """Return how the scenarios were drawn, or None if they are those of the case."""
        return self._errors

    def _charts(self, period: int | None) -> dict[str, Chart]:
        return {"risk": charts.risk_chart(self, self._strategy, self._case.horizon)}
