"""Finding the need for flexibility in a year of measurements or forecasts."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from flexclear.contracts.flex.need_scans import NeedScanResult, WorstStates
from flexclear.core.progress import Progress, silent
from flexclear.dashboard import need_report
from flexclear.dashboard.blocks import Chart
from flexclear.dashboard.charts import needs as charts
from flexclear.flex.engine.needs import scan
from flexclear.flex.engine.needs.folder import read_need_case
from flexclear.library.cases import given
from flexclear.library.results import Answer

if TYPE_CHECKING:
    from pandas import DataFrame


class Needs(Answer, NeedScanResult):
    _worst_states: WorstStates

    @property
    def worst_states(self) -> WorstStates:
        """They are no part of the JSON. `worst_states.of(window.id)` gives those of one window."""
        return self._worst_states

    def html(self) -> str:
        """Return the report as one HTML file, which asks no server for anything."""
        return need_report.report(self)

    def tables(self) -> dict[str, "DataFrame"]:
        """Return every list of rows as a DataFrame. Inner rows name their constraint or window."""
        tables, windows = super().tables(), [at for one in self.constraints for at in one.windows]
        for field in ("connections", "buses", "hour_peaks"):
            ids = [one.id for one in self.constraints for _ in getattr(one, field)]
            tables[f"constraints.{field}"].insert(0, "constraint_id", ids)
        for field in ("duration_curve", "worst"):
            ids = [window.id for window in windows for _ in getattr(window, field)]
            tables[f"constraints.windows.{field}"].insert(0, "window_id", ids)
        return tables

    def _charts(self, period: int | None) -> dict[str, Chart]:
        return {
            f"{constraint.id}.{draw.__name__}": draw(constraint)
            for constraint in self.constraints[: need_report.MOST_DETAILED]
            for draw in (charts.calendar, charts.duration)
        }


def find_needs(
    path: str | os.PathLike[str],
    *,
    years: int | None = None,
    load_growth_percent: float | None = None,
    generation_growth_percent: float | None = None,
    price_per_mwh: float | None = None,
    availability_price_per_mw_h: float | None = None,
    reinforcement_cost_per_year: float | None = None,
    min_effectiveness: float | None = None,
    seed: int | None = None,
    progress: Progress = silent,
    warn: Callable[[str], None] = warnings.warn,
) -> Needs:
    """Scan a case folder, and return its verified needs. Keywords replace those of case.json."""
    changes = given(
        years=years,
        load_growth_percent=load_growth_percent,
        generation_growth_percent=generation_growth_percent,
        price_per_mwh=price_per_mwh,
        availability_price_per_mw_h=availability_price_per_mw_h,
        reinforcement_cost_per_year=reinforcement_cost_per_year,
        min_effectiveness=min_effectiveness,
        seed=seed,
    )
    case = read_need_case(Path(path), changes, scan.while_reading(progress))
    result, worst_states = scan.find_needs(case, progress)
    for warning in result.warnings:
        warn(warning)
    needs = Needs.of(result, case)
    needs._worst_states = worst_states
    return needs
