"""The tables that a scan adds to a grid, whether they lie in a folder or in an upload."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from flexclear.core.errors import InputError
from flexclear.core.files.source import Source
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.titles import Unit
from flexclear.core.grid.years.profiles import read_assignment
from flexclear.core.grid.years.reader import Year, YearFiles, read_year
from flexclear.core.progress import Progress
from flexclear.core.tables import TableFormat
from flexclear.flex.engine.needs.case import Growth, Reinforcement, read_growth, read_reinforcement

RowT = TypeVar("RowT")


@dataclass(frozen=True)
class ScanTables:
    measurements: Sequence[Source] = ()
    profiles: Sequence[Source] = ()
    assignment: Source | None = None
    growth: Source | None = None
    reinforcement: Source | None = None

    def read(
        self,
        places: Places,
        timezone: str,
        unit: Unit | None,
        form: TableFormat,
        progress: Progress,
    ) -> tuple[Year, list[Growth], list[Reinforcement]]:
        """Read the small tables first, so that their faults show before the long wait."""
        any_sheet = form.model_copy(update={"sheet": None})
        growth = _rows(self.growth, lambda file: read_growth(file, places, any_sheet))
        costs = _rows(
            self.reinforcement, lambda file: read_reinforcement(file, places.grid, any_sheet)
        )
        assignment = _rows(self.assignment, lambda file: read_assignment(file, places, any_sheet))
        files = YearFiles(self.measurements, self.profiles, assignment, unit, form)
        return read_year(files, places, timezone, progress), growth, costs


def _rows(source: Source | None, read: Callable[[bytes], list[RowT]]) -> list[RowT]:
    if source is None:
        return []
    try:
        return read(source.whole())
    except InputError as error:
        raise error.in_file(source.name) from None
