"""The AC power flows of any periods, on the intact grid or after one contingency."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.powerflow.batch import BatchFlow, Sites, States, worth_compiling
from flexclear.core.powerflow.circuit import Circuit, element_nodes
from flexclear.core.powerflow.controlled import controlled_flow
from flexclear.core.powerflow.newton import MOST_SMALL_NODES, OperatingPoint
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.needs.case import NeedCase

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

_MOST_VALUES_AT_ONCE = 2**20
_LAST_STEP_PU = 1e-9


class YearFlows:
    """Threads may share it."""

    def __init__(self, case: NeedCase, grid: Grid, circuit: Circuit) -> None:
        """`grid` has its switches as they stand in `circuit`."""
        self.circuit, self._values, self._powers = circuit, case.year.values, case.powers
        self._is_compiled = worth_compiling(circuit, self._values.count)
        self._batch = BatchFlow(circuit, self._is_compiled)
        series = self._powers.per_value.shape[1]
        self.chunk_size = max(min(self._batch.chunk_size, _MOST_VALUES_AT_ONCE // series), 8)
        tables = np.array([name for name, _ in self._powers.elements])
        signed = [
            sign * element_nodes(grid, circuit, name) for name, sign in INJECTION_SIGN.items()
        ]
        by_element = sparse.hstack(signed, "csr")
        self.is_supplied = np.bincount(by_element.indices, minlength=len(tables)) > 0
        """Whether each element is in service, and is reached by an infeed."""
        of_gens, of_others = (
            by_element @ sparse.diags(1.0 * chosen) for chosen in (tables == "gen", tables != "gen")
        )
        self._generation = circuit.fixed_generation + of_gens @ self._powers.fixed.real
        self._generation_per_value = sparse.csr_array(of_gens @ self._powers.per_value.real)
        self._injection = circuit.fixed_injection + of_others @ self._powers.fixed
        self._injection_per_value = sparse.csr_array(of_others @ self._powers.per_value)
        least, most = (
            np.array(grid.table("sgen").column(end), float) for end in ("min_q_mvar", "max_q_mvar")
        )
        is_limited = ~(np.isnan(least) & np.isnan(most)) & bool(grid.options.get("enforce_q_lims"))
        self._limited = np.flatnonzero(tables == "sgen")[is_limited]
        self._limited_nodes = by_element[:, self._limited]
        self._mvar_limits = least[is_limited, None], most[is_limited, None]

    def each(self, work: Callable[[ItemT], ResultT], items: Iterable[ItemT]) -> Iterator[ResultT]:
        """Use all cores on a large grid. On a small one, threads would only wait for Python."""
        is_large = self.circuit.node_count > MOST_SMALL_NODES
        return on_all_cores(work, items) if is_large else map(work, items)

    def values(self, periods: Integers) -> Floats:
        """Return the values by series and period."""
        return np.asarray(self._values.take(periods).T)

    def solve(self, values: Floats, sites: Any = None) -> States:
        """With `sites` from `with_places`, the last rows of `values` are the MW at those places."""
        generation, injection = self._apart_from_sites(values[: self._powers.per_value.shape[1]])
        per_value = self._injection_per_value if sites is None else sites
        return self._batch.solve(generation, injection, None, Sites(per_value, values))

    def with_places(self, nodes: Integers) -> Any:
        """Return the injections for each unit of a series, and then for a MW at these nodes."""
        cells = np.ones(len(nodes), complex), (nodes, np.arange(len(nodes)))
        places = sparse.csr_array(cells, (self.circuit.node_count, len(nodes)))
        return sparse.hstack([self._injection_per_value, places], "csr")

    def point(self, period: int) -> OperatingPoint | None:
        """Solve one period so that its sensitivities can be had."""
        values = self.values(np.array([period]))
        mw, mva = self._apart_from_sites(values)
        generation, injection = mw.ravel(), mva.ravel() + self._injection_per_value @ values[:, 0]

        def guess(positions: Floats | None, start: Complexes) -> Complexes | None:
            if not self._is_compiled:
                return None
            return self._batch.kernel.voltage(
                generation, injection, start, positions, _LAST_STEP_PU
            )

        return controlled_flow(self.circuit, generation, injection, guess=guess)

    @cached_property
    def capacity_mva(self) -> Floats:
        """This is the rating of the strongest branch at each node."""
        branches, capacity = self.circuit.branches, np.zeros(self.circuit.node_count)
        ends = branches.ends
        with np.errstate(divide="ignore"):
            np.maximum.at(
                capacity, branches.nodes[ends.branch, ends.side], 100 / ends.percent_per_mva
            )
        return capacity

    def _apart_from_sites(self, values: Floats) -> tuple[Floats, Complexes]:
        """Return the generation and the injection that the kernel cannot work out from values."""
        generation, injection = self._generation, self._injection
        if self._generation_per_value.nnz:
            generation = generation[:, None] + self._generation_per_value @ values
        if len(limited := self._limited):  # pandapower keeps these within their reactive limits.
            mvar = (
                self._powers.per_value[limited] @ values + self._powers.fixed[limited, None]
            ).imag
            kept = np.fmin(np.fmax(mvar, self._mvar_limits[0]), self._mvar_limits[1])
            injection = injection[:, None] + 1j * (self._limited_nodes @ (kept - mvar))
        return generation, injection
