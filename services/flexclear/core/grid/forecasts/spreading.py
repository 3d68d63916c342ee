"""The power of connections and areas, shared out among their elements."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.grid.elements import INJECTION_SIGN
from flexclear.core.grid.forecasts.places import ElementId, Place, Places
from flexclear.core.grid.model import Grid
from flexclear.core.tables.cells import MAX_ROWS
from flexclear.core.time import Horizon

MAX_VALUES = 5_000_000
"""A file may give so many powers, counted by element and period over all its days."""


@dataclass(frozen=True)
class PlacePower:
    """This is a place's power in each period. It is NaN where none is given."""

    place: Place
    p_mw: Floats
    q_mvar: Floats
    fault: Callable[[str], Fault]
    """This makes a fault that points at the place in the input."""


@dataclass(frozen=True)
class ElementPower:
    p_mw: Floats
    q_mvar: Floats


@dataclass(frozen=True)
class _GridPower:
    """This is an element's power in the grid file, with its scaling applied."""

    p_mw: float
    q_mvar: float
    in_service: bool


def refuse_if_large(count: int, horizons: Sequence[Horizon]) -> None:
    """Refuse so many curves if they would make too large a schedule on these days."""
    periods = [horizon.period_count for horizon in horizons]
    if count * max(periods) > MAX_ROWS or count * sum(periods) > MAX_VALUES:
        raise InputError(
            f"counted by element and period, a schedule may have at most {MAX_ROWS:,} values on "
            f"one day, and a file {MAX_VALUES:,} on all its days"
        )


def carriers(place: Place) -> list[ElementId]:
    """Return the elements that take a place's power: its loads, or storage, or generators."""
    for kinds in (("load",), ("storage",)):
        if found := [element for element in place.elements if element[0] in kinds]:
            return found
    return list(place.elements)


def claim_faults(
    named: Sequence[tuple[Place, Callable[[str], Fault]]], places: Places
) -> Iterator[Fault]:
    """Yield the places that set an element twice, or that give only a part of a shared one."""
    given = {place.name for place, _ in named if place.kind == "connection"}
    first_claims: dict[ElementId, Place] = {}
    lacking: dict[ElementId, list[str]] = {}
    for place, fault in named:
        problems = []
        for element in carriers(place):
            first, label = first_claims.setdefault(element, place), "{} {}".format(*element)
            if first is not place and not first.kind == place.kind == "connection":
                problems.append(f"{place} overlaps {first}: both set the power of {label}")
            elif place.kind == "connection" and element not in lacking:
                sharing = places.connections_of[element]
                lacking[element] = [name for name in sharing if name not in given]
                problems += [
                    f"there is a gap: {quote(name)} shares {label} with {place}, but has no values"
                    for name in lacking[element][:1]
                ]
        yield from map(fault, problems[:1])


def spread(
    powers: Sequence[PlacePower],
    grid: Grid,
    horizons: Sequence[Horizon],
    warn: Callable[[str], None],
) -> dict[ElementId, ElementPower]:
    """Return each element's power. The connections that share an element add up."""
    powers = sorted(powers, key=lambda power: power.place)
    carried = {element for power in powers for element in carriers(power.place)}
    refuse_if_large(len(carried), horizons)
    in_grid = _grid_powers(grid)
    found: dict[ElementId, ElementPower] = {}
    meters = [power.place for power in powers if _is_net(power.place)]
    meter_counts = Counter(element for place in meters for element in place.elements)
    # A meter's loads come last, since they make up for what its generators are given.
    for power in sorted(powers, key=lambda power: _is_net(power.place)):
        total = ElementPower(power.p_mw, power.q_mvar)
        if _is_net(power.place):
            total = _gross_load(total, power.place, found, in_grid, meter_counts)
        for element, part in _parts(total, power.place, in_grid):
            if earlier := found.get(element):
                part = _sum(earlier, part, power)
            found[element] = part
    with_others = [
        place
        for place in (power.place for power in powers if power.place.kind == "area")
        if any(in_grid(element).in_service for element in set(place.elements) - carried)
    ]
    if with_others:
        more = f" The same holds for {len(with_others) - 1} more." if with_others[1:] else ""
        warn(
            f"The total of {with_others[0]} is taken as that of its loads. Its generators and "
            f"storage keep the grid's powers, since the schedule does not give theirs.{more}"
        )
    return found


def _is_net(place: Place) -> bool:
    return place.kind == "connection" and len(carriers(place)) < len(place.elements)


def _grid_powers(grid: Grid) -> Callable[[ElementId], _GridPower]:
    positions = {name: grid.table(name).positions() for name in INJECTION_SIGN}
    buses = grid.table("bus")
    live = {bus for bus, used in zip(buses.rows, buses.column("in_service"), strict=True) if used}

    @cache
    def in_grid(element: ElementId) -> _GridPower:
        name, index = element
        row = {
            title: cells[positions[name][index]]
            for title, cells in grid.table(name).columns.items()
        }
        q_mvar = 0.0 if name == "gen" else row["q_mvar"]
        in_service = bool(row["in_service"]) and row["bus"] in live
        return _GridPower(row["p_mw"] * row["scaling"], q_mvar * row["scaling"], in_service)

    return in_grid


def _gross_load(
    net: ElementPower,
    place: Place,
    found: dict[ElementId, ElementPower],
    in_grid: Callable[[ElementId], _GridPower],
    meter_counts: Mapping[ElementId, int],
) -> ElementPower:
    """Return what a meter's loads must draw for the meter to show this net load.

    A lumped generator that lies behind several such meters feeds an equal part into each.
    """
    p_mw, q_mvar = net.p_mw, net.q_mvar
    for element in sorted(set(place.elements) - set(carriers(place))):
        if (own := in_grid(element)).in_service:
            given, share = found.get(element), INJECTION_SIGN[element[0]] / meter_counts[element]
            p_mw = p_mw + share * (np.nan_to_num(given.p_mw, nan=own.p_mw) if given else own.p_mw)
            q_mvar = q_mvar + share * (
                np.nan_to_num(given.q_mvar, nan=own.q_mvar) if given else own.q_mvar
            )
    return ElementPower(p_mw, q_mvar)


def _parts(
    total: ElementPower, place: Place, in_grid: Callable[[ElementId], _GridPower]
) -> Iterator[tuple[ElementId, ElementPower]]:
    """Share a total in proportion to the powers in the grid file, or equally if they are zero."""
    elements = carriers(place)
    elements = [element for element in elements if in_grid(element).in_service] or elements
    weights = [max(in_grid(element).p_mw, 0.0) for element in elements]
    whole = sum(weights)
    for element, weight in zip(elements, weights, strict=True):
        share = weight / whole if whole else 1 / len(elements)
        p_mw, q_mvar, own = total.p_mw * share, total.q_mvar * share, in_grid(element)
        if place.kind == "area" and own.p_mw > 0:  # the element keeps its power factor
            q_mvar = np.where(np.isnan(q_mvar), p_mw * own.q_mvar / own.p_mw, q_mvar)
        yield element, ElementPower(p_mw + 0.0, q_mvar + 0.0)


def _sum(earlier: ElementPower, part: ElementPower, power: PlacePower) -> ElementPower:
    pairs = ((earlier.p_mw, part.p_mw), (earlier.q_mvar, part.q_mvar))
    if any((np.isnan(one) != np.isnan(other)).any() for one, other in pairs):
        message = (
            f"there is a gap: {power.place} shares an element with other connections, so it needs "
            "active and reactive power in the same periods as they have"
        )
        raise InputError(power.fault(message))
    return ElementPower(earlier.p_mw + part.p_mw, earlier.q_mvar + part.q_mvar)
