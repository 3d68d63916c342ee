"""A full AC power flow of every period, and the limits that it breaks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.files.spool import Spool
from flexclear.flex.engine.needs.flows import YearFlows
from flexclear.flex.engine.needs.limits import TOLERANCE, YearLimits

MAX_UNSOLVED = 2000
"""Newton's method is slow to give up, and so many failures mean that the input is wrong."""
_HOPELESS = 100
"""If so many periods fail before any is solved, the rest are not tried."""
_NO_SOLUTION = "no power flow solution: check the units, the growth and the tap controllers"
_CELL = np.dtype([("limit", "i4"), ("period", "i4"), ("excess", "f8")])
_MOST_CELLS_AT_ONCE = 2**19
_CHUNKS_AT_ONCE = 64


@dataclass(frozen=True)
class Breaches:
    """These are all periods in which one limit is broken, in order."""

    limit: int
    periods: Integers
    excess: Floats


class Screening:
    """Making one runs the flows. What they break waits in a temporary file."""

    def __init__(
        self, flows: YearFlows, limits: YearLimits, periods: int, on_share: Callable[[float], None]
    ) -> None:
        self._flows, self._limits, self._cells = flows, limits, Spool(_CELL)
        self._counts, self._leads = np.zeros(limits.count, np.intp), np.zeros(limits.count, bool)
        self.unsolved: list[int] = []
        size, firsts = flows.chunk_size, range(0, periods, flows.chunk_size)
        for at in range(0, len(firsts) * bool(flows.circuit.is_bus.any()), _CHUNKS_AT_ONCE):
            some = firsts[at : at + _CHUNKS_AT_ONCE]
            chunks = (np.arange(first, min(first + size, periods)) for first in some)
            for first, found in zip(some, flows.each(self._run, chunks), strict=True):
                self._take(*found)
                if periods > MAX_UNSOLVED and len(self.unsolved) == first + size >= _HOPELESS:
                    raise InputError(f"the first {first + size:,} periods have {_NO_SOLUTION}")
                on_share(first / periods)

    @property
    def leading_count(self) -> int:
        return int(self._leads.sum())

    def breaches(self) -> Iterator[list[Breaches]]:
        """Yield every broken branch, and every bus that is the worst of its neighbours at times.

        They come in groups that are small enough to keep in memory.
        """
        leading = np.flatnonzero(self._leads)
        groups = self._counts[leading].cumsum() // _MOST_CELLS_AT_ONCE
        for group in np.unique(groups):
            limits, is_wanted = leading[groups == group], np.zeros_like(self._leads)
            is_wanted[limits] = True
            blocks = self._cells.blocks(_MOST_CELLS_AT_ONCE)
            cells = np.concatenate([block[is_wanted[block["limit"]]] for block in blocks])
            cells = cells[np.argsort(cells["limit"], kind="stable")]
            parts = np.split(cells, self._counts[limits].cumsum()[:-1])
            yield [
                Breaches(limit, part["period"].astype(np.intp), part["excess"].copy())
                for limit, part in zip(limits.tolist(), parts, strict=True)
            ]

    def _run(self, periods: Integers) -> tuple[list[NDArray[Any]], list[Integers], Integers]:
        solved, found, leading = self._flows.solve(self._flows.values(periods)), [], []
        for limits, excess in self._limits.near_or_broken(solved, periods):
            if len(limits):
                rows, flows = np.nonzero(excess > TOLERANCE)
                found.append(cells := np.empty(len(rows), _CELL))
                cells["limit"], cells["period"] = limits[rows], periods[flows]
                cells["excess"] = excess[rows, flows]
                leading.append(self._limits.leading(limits, excess))
        return found, leading, periods[~solved.converged]

    def _take(self, found: list[NDArray[Any]], leading: list[Integers], unsolved: Integers) -> None:
        for cells, limits in zip(found, leading, strict=True):
            self._cells.append(cells)
            self._counts += np.bincount(cells["limit"], minlength=len(self._counts))
            self._leads[limits] = True
        self.unsolved += unsolved.tolist()
        if len(self.unsolved) > MAX_UNSOLVED:
            raise InputError(f"more than {MAX_UNSOLVED:,} periods have {_NO_SOLUTION}")
