"""The library's answers: the models of the commands' JSON, which also give tables and figures."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, Self, cast

from pydantic import BaseModel, ConfigDict

from flexclear.contracts.common import Verification
from flexclear.contracts.verification import faults_of
from flexclear.core.errors import InputError
from flexclear.core.model import Model
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts.figure import standalone

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

_RESULTS = {
    "flex": "FlexResult",
    "drx": "ExchangeResult",
    "coupling": "CouplingResult",
    "iso": "CommitmentResult",
    "tender": "ClearedTender",
}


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
        if not isinstance(period, Real | None):
            raise TypeError(f"period should be a number from 1, not {type(period).__name__}")
        if period is not None and period not in range(1, self._case.horizon.period_count + 1):
            raise InputError(self._case.horizon.lacks(period))
        return int(period or default)


class Report(Answer, Verification):
    def __bool__(self) -> bool:
        """A report that failed must not get through `if verify(...)` or `assert verify(...)`."""
        return self.passed

    def __repr_args__(self) -> Iterator[tuple[str, object]]:
        yield from super().__repr_args__()
        yield "faults", faults_of(self.checks)


def result_class(market: str) -> Any:
    """Import the class of one market's results. The others would only slow a command down."""
    return getattr(import_module(f"flexclear.library.{market}"), _RESULTS[market])


def in_period(chart: Chart, period: int) -> Chart:
    return replace(chart, title=f"{chart.title}, in period {period}")
