"""The library's answers: the models of the commands' JSON, which also give tables and figures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, cast

from pydantic import BaseModel, ConfigDict

from flexclear.contracts.common import Verification
from flexclear.contracts.coupling import clearing as coupling
from flexclear.contracts.drx import clearing as drx
from flexclear.contracts.flex import clearing as flex
from flexclear.contracts.flex.risk import ForecastErrors, Risk, Strategy
from flexclear.contracts.iso import clearing as iso
from flexclear.contracts.verification import faults_of
from flexclear.core.errors import InputError
from flexclear.core.grid.diagram import diagram_of
from flexclear.core.model import Model
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import coupling as coupling_charts
from flexclear.dashboard.charts import drx as drx_charts
from flexclear.dashboard.charts import flex as flex_charts
from flexclear.dashboard.charts import iso as iso_charts
from flexclear.dashboard.charts.figure import standalone
from flexclear.dashboard.charts.grid import GridMap

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure


class Answer(Model):
    """An answer has the fields of its JSON as attributes, and remembers the case that it is for."""

    model_config = ConfigDict(defer_build=True)
    _case: Any

    @classmethod
    def of(cls, fields: BaseModel, case: object) -> Self:
        answer = cls.model_construct(**dict(fields))
        answer._case = case
        return cast(Self, answer)

    @property
    def case(self) -> Any:
        return self._case

    def tables(self) -> dict[str, "DataFrame"]:
        """Return every list of rows as a DataFrame, under the name that it has in the JSON."""
        from flexclear.library.tables import tables_of

        return tables_of(self)

    def figures(self, period: int | None = None) -> dict[str, "Figure"]:
        """Return the dashboard's charts as plotly figures, by name.

        Maps and curves show one `period`, which is by default the most telling one.
        """
        from plotly.graph_objects import Figure

        return {name: Figure(standalone(chart)) for name, chart in self._charts(period).items()}

    def _charts(self, period: int | None) -> dict[str, Chart]:
        return {}

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        """Leave out the tables, which would fill a notebook."""
        return ((name, field) for name, field in self if not isinstance(field, list | BaseModel))

    def _shown_period(self, period: int | None, default: int) -> int:
        if period is not None and period not in range(1, self._case.horizon.period_count + 1):
            raise InputError(self._case.horizon.lacks(period))
        return int(period or default)


class FlexResult(Answer, flex.FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        case, shown = self._case, self._shown_period(period, flex_charts.worst_period(self))
        maps = flex_charts.grid_maps(self, GridMap(diagram_of(case.grid)), case.limits, shown)
        day = flex_charts.day_charts(self, flex_charts.worst_day(self), case.limits, case.horizon)
        return day | {
            f"{view}_map_{when}": _in_period(chart, shown)
            for view, pair in maps.items()
            for when, chart in zip(("before", "after"), pair, strict=True)
        }


class ExchangeResult(Answer, drx.FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        shown = self._shown_period(period, drx_charts.busiest_period(self))
        crossing = _in_period(
            drx_charts.crossing_chart(self.curves, self.periods[shown - 1]), shown
        )
        return drx_charts.day_charts(self, self._case.horizon) | {"curves": crossing}


class CouplingResult(Answer, coupling.FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        horizon = self._case.horizon
        shown = self._shown_period(period, coupling_charts.tightest_period(self))
        zones = _in_period(coupling_charts.zone_map(self, shown, horizon.period_count), shown)
        return coupling_charts.day_charts(self, horizon) | {"map": zones}


class CommitmentResult(Answer, iso.FullResult):
    def _charts(self, period: int | None) -> dict[str, Chart]:
        horizon, count = self._case.horizon, self._case.periods
        prices = {bus.bus: bus.price_per_mwh for bus in self.buses}
        is_one_day = horizon and horizon.period_count == count
        return iso_charts.day_charts(self, prices, horizon if is_one_day else count)


class Assessment(Answer, Risk):
    _strategy: Strategy
    _errors: ForecastErrors | None

    @property
    def forecast_errors(self) -> ForecastErrors | None:
        """Return how the scenarios were drawn, or None if they are those of the case."""
        return self._errors

    def _charts(self, period: int | None) -> dict[str, Chart]:
        return {"risk": flex_charts.risk_chart(self, self._strategy, self._case.horizon)}


class Report(Answer, Verification):
    def __bool__(self) -> bool:
        """A report that failed must not get through `if verify(...)` or `assert verify(...)`."""
        return self.passed

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        yield from super().__repr_args__()
        yield "faults", faults_of(self.checks)


AnyResult = FlexResult | ExchangeResult | CouplingResult | CommitmentResult
OF_MARKET: dict[str, type[AnyResult]] = {
    "flex": FlexResult,
    "drx": ExchangeResult,
    "coupling": CouplingResult,
    "iso": CommitmentResult,
}


def _in_period(chart: Chart, period: int) -> Chart:
    return replace(chart, title=f"{chart.title}, in period {period}")
