"""What a scan has found in each period. Costs are worked out from it, and the verifier tests it."""

from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.files.spool import Spool

_CELL = np.dtype([("period", "i4"), ("excess", "f8"), ("mw", "f8")])


@dataclass(frozen=True)
class NeedSeries:
    """These are the periods in which a constraint is broken, with its excess and its MW."""

    periods: Integers
    excess: Floats
    mw: Floats


class Record:
    def __init__(self) -> None:
        self._cells = Spool(_CELL)
        self._rows: dict[str, range] = {}
        self.unsolved: dict[str | None, list[int]] = {}
        """By contingency, the flows of these periods have no solution."""

    def add(self, constraint_id: str, series: NeedSeries) -> None:
        cells = np.empty(len(series.periods), _CELL)
        cells["period"], cells["excess"], cells["mw"] = series.periods, series.excess, series.mw
        self._rows[constraint_id] = self._cells.append(cells)

    def series(self, constraint_id: str) -> NeedSeries:
        cells = self._cells.read(self._rows[constraint_id])
        return NeedSeries(cells["period"].astype(np.intp), cells["excess"], cells["mw"])
