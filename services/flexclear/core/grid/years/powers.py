"""Every element's power as a linear function of a period's values.

Places share their power out by the rules of a schedule, in `forecasts/spreading.py`.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.errors import Fault, listing, refuse
from flexclear.core.grid.elements import INJECTION_SIGN
from flexclear.core.grid.forecasts.places import ElementId, Place, Places
from flexclear.core.grid.forecasts.spreading import carriers, claim_faults
from flexclear.core.grid.years.profiles import Assignment, Profile
from flexclear.core.grid.years.readings import Series


@dataclass(frozen=True)
class PowerMap:
    """The MVA of the elements are `fixed + per_value @ values`, signed as in their tables."""

    elements: list[ElementId]
    """These are all rows of the tables of `INJECTION_SIGN`, in order."""
    fixed: Complexes
    per_value: Any
    """This sparse matrix is by element and series."""

    def scaled(self, factors: Floats) -> "PowerMap":
        per_value = sparse.csr_array(sparse.diags(factors) @ self.per_value)
        return PowerMap(self.elements, self.fixed * factors, per_value)

    def mva(self, values: Floats) -> Complexes:
        """Turn values by period and series into powers by period and element."""
        return np.asarray((self.per_value @ values.T).T + self.fixed)


class Spreading:
    """This knows which elements take the power of each series, and what share of it."""

    def __init__(
        self, places: Places, series: Mapping[Series, int], assignment: Sequence[Assignment]
    ) -> None:
        self._series, grid = series, places.grid
        active = (key.place for key in series if not key.is_reactive)
        self._measured = [place for place in active if not isinstance(place, Profile)]
        self._assigned = {row.place(places): row for row in assignment}
        refuse(self._faults(places))
        tables = [(name, grid.table(name)) for name in INJECTION_SIGN]
        self._elements = [(name, index) for name, table in tables for index in table.rows]
        self._position = {element: at for at, element in enumerate(self._elements)}

        def column(title: str) -> Floats:
            cells = [cell for _, table in tables for cell in table.column(title, 0.0)]
            return np.asarray(np.nan_to_num(np.array(cells, float)))

        self._own = (column("p_mw") + 1j * column("q_mvar")) * column("scaling")
        buses = grid.table("bus")
        live = np.array(buses.rows)[np.array(buses.column("in_service"), bool)]
        self._is_on = (column("in_service") > 0) & np.isin(column("bus"), live)
        named = *self._measured, *self._assigned
        self._sharers = Counter(element for place in named for element in carriers(place))
        """A lumped element lies behind several connections."""

    def stand_ins(self) -> Callable[[Floats], Floats]:
        """Return what fills in a missing reactive power, as if the place had none at all."""
        places = [place for place in self._measured if Series(place, True) in self._series]
        active, reactive = (
            np.array([self._series[Series(place, is_reactive)] for place in places], np.intp)
            for is_reactive in (False, True)
        )
        fixed, per_mw = np.zeros((2, len(places)))
        for number, place in enumerate(places):
            rows, shares = self._shares(place)
            if place.kind == "area":
                per_mw[number] = shares @ self._mvar_per_mw(rows)
            else:
                sharers = [self._sharers[self._elements[row]] for row in rows]
                fixed[number] = (self._own[rows].imag / sharers).sum()

        def filled(table: Floats) -> Floats:
            given = table[:, reactive]
            table[:, reactive] = np.where(np.isnan(given), fixed + per_mw * table[:, active], given)
            return table

        return filled

    def power_map(self) -> PowerMap:
        fixed, series = self._own.copy(), self._series
        terms: list[tuple[Integers, int, Any]] = []
        for place in self._measured:
            (rows, shares), active = self._shares(place), series[Series(place)]
            terms.append((rows, active, shares))
            fixed.real[rows] = 0
            if Series(place, True) in series:
                terms.append((rows, series[Series(place, True)], 1j * shares))
                fixed.imag[rows] = 0
            elif place.kind == "area":
                terms.append((rows, active, 1j * shares * self._mvar_per_mw(rows)))
                fixed.imag[rows[self._own[rows].real > 0]] = 0
        for place, row in self._assigned.items():
            rows, mva = self._at_a_factor_of_one(place, row)
            fixed[rows] = 0
            for name, part in ((row.profile, mva.real), (row.q_profile, 1j * mva.imag)):
                terms.append((rows, series[Series(Profile.named(name or row.profile))], part))
        per_value = _matrix(terms, (len(fixed), len(series)))
        active, reactive = self._behind_meters()
        return PowerMap(
            self._elements,
            fixed + active @ fixed.real + 1j * (reactive @ fixed.imag),
            per_value + active.real @ per_value.real + 1j * (reactive.real @ per_value.imag),
        )

    def warnings(self) -> Iterator[str]:
        if kept := [
            f"{name} {index}"
            for (name, index), mva, is_on in zip(
                self._elements, self._own, self._is_on, strict=True
            )
            if mva and is_on and (name, index) not in self._sharers
        ]:
            yield f"No table gives the power of {listing(kept)}, so the grid file's holds all year."

    def _faults(self, places: Places) -> Iterator[Fault]:
        named = [*self._measured, *self._assigned]
        yield from claim_faults(
            [(place, lambda text: Fault(message=text)) for place in named], places
        )
        for place in self._assigned.keys() & set(self._measured):
            yield Fault(message=f"{place} has both measurements and a profile")
        wanted = {name for row in self._assigned.values() for name in (row.profile, row.q_profile)}
        for profile in map(Profile.named, sorted(filter(None, wanted))):
            if Series(profile) not in self._series:
                yield Fault(
                    message=f"the assignment names {profile}, which no table of profiles has"
                )

    def _shares(self, place: Place) -> tuple[Integers, Floats]:
        """Return the elements that take a place's power, in proportion to the grid file's."""
        rows = np.array([self._position[element] for element in carriers(place)], np.intp)
        rows = rows[self._is_on[rows]] if self._is_on[rows].any() else rows
        weights = self._own[rows].real.clip(0)
        return rows, weights / weights.sum() if weights.any() else np.full(len(rows), 1 / len(rows))

    def _mvar_per_mw(self, rows: Integers) -> Floats:
        own = self._own[rows]
        return np.asarray(own.imag / np.where(own.real > 0, own.real, np.inf))

    def _at_a_factor_of_one(self, place: Place, row: Assignment) -> tuple[Integers, Complexes]:
        rows, shares = self._shares(place)
        mva = self._own[rows] / [self._sharers[self._elements[at]] for at in rows]
        if row.p_mw is not None:
            mva = row.p_mw * shares * (1 + 1j * self._mvar_per_mw(rows))
        if row.q_mvar is not None:
            mva = mva.real + 1j * row.q_mvar * shares
        return rows, np.asarray(mva, complex)

    def _behind_meters(self) -> tuple[Any, Any]:
        """Return what loads draw beyond their meters' net power, per MW and Mvar of others."""
        meters = [
            place
            for place in self._measured
            if place.kind == "connection" and len(carriers(place)) < len(place.elements)
        ]
        counts = Counter(element for place in meters for element in place.elements)
        active, reactive = list[tuple[Integers, int, Any]](), list[tuple[Integers, int, Any]]()
        for place in meters:
            rows, shares = self._shares(place)
            for element in set(place.elements) - set(carriers(place)):
                if self._is_on[at := self._position[element]]:
                    active.append((rows, at, shares * INJECTION_SIGN[element[0]] / counts[element]))
                    reactive += active[-1:] * (Series(place, True) in self._series)
        shape = len(self._elements), len(self._elements)
        return _matrix(active, shape), _matrix(reactive, shape)


def _matrix(terms: Sequence[tuple[Integers, int, Any]], shape: tuple[int, int]) -> Any:
    """Add up terms that each have some rows, one column, and a cell for each row."""
    if not terms:
        return sparse.csr_array(shape, dtype=complex)
    rows, columns, cells = zip(*terms, strict=True)
    places = np.concatenate(rows), np.repeat(columns, [len(own) for own in rows])
    return sparse.csr_array((np.concatenate(cells).astype(complex), places), shape)
