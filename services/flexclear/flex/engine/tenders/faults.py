"""What can be wrong with a tender's tables, whether they come from files or from a program."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from flexclear.contracts.flex.clearing import PortfolioMember
from flexclear.contracts.flex.tender_clearing import TenderBid, TenderWindow, window_faults
from flexclear.core.errors import Fault, listing, quote, repeated_ids
from flexclear.core.grid.contingencies import step_faults
from flexclear.core.grid.elements import INJECTION_SIGN
from flexclear.core.grid.model import Grid
from flexclear.flex.engine.instance.portfolios import ListedPortfolios
from flexclear.flex.engine.tenders.case import TenderCase, WorstState

MAX_BIDS, MAX_STATES = 100_000, 1000
_LEAST_KILOWATT_RATIO = 100.0
"""Kilowatts that are read as MW are 1,000 times too large, and a tenth of that at a light load."""

Windows = Mapping[str, TenderWindow] | None
"""These are the windows by id, or None if their table has faults. No name is then checked."""


def case_faults(case: TenderCase) -> list[Fault]:
    """List the faults of a case that was not read from files. Rows count from 1, in its order."""
    windows, buses = {window.id: window for window in case.windows}, case.grid.table("bus").rows
    names, portfolios = {fault.name for fault in case.faults()}, ListedPortfolios(case.portfolios)

    def numbers(rows: Sequence[object]) -> range:
        return range(1, len(rows) + 1)

    by_field: dict[str, Iterable[Fault]] = {
        "windows": window_faults(case.windows, case.timezone),
        "contingencies": step_faults(numbers(case.contingencies), case.contingencies, case.grid),
        "states": state_faults(numbers(case.states), case.states, windows, names),
        "states.powers": power_faults(
            (
                (row, state.id, element, index)
                for row, state in enumerate(case.states, start=1)
                for element, index in zip(state.element, state.index, strict=True)
            ),
            case.grid,
        ),
        "portfolios": member_faults(numbers(case.portfolios), case.portfolios, set(buses)),
        "bids": bid_faults(numbers(case.bids), case.bids, windows, set(buses), portfolios),
    }
    return [
        fault.model_copy(update={"field": field})
        for field, faults in by_field.items()
        for fault in faults
    ]


def unknown_window(row: int, name: str, windows: Windows) -> Iterator[Fault]:
    if windows is not None and name not in windows:
        yield Fault(row=row, column="window", message=f"the tender has no window {quote(name)}")


def bid_faults(
    rows: Sequence[int],
    bids: Sequence[TenderBid],
    windows: Windows,
    buses: Collection[int],
    portfolios: ListedPortfolios,
) -> Iterator[Fault]:
    if len(bids) > MAX_BIDS:
        yield Fault(message=f"a tender may have at most {MAX_BIDS:,} bids")
        return
    yield from repeated_ids(rows, (bid.id for bid in bids))
    for row, bid in zip(rows, bids, strict=True):
        yield from unknown_window(row, bid.window, windows)
        if bid.min_quantity_mw > bid.quantity_mw:
            message = "should not be more than the bid's quantity"
            yield Fault(row=row, column="min_quantity_mw", message=message)
        if bid.bus is not None and bid.bus not in buses:
            yield Fault(row=row, column="bus", message=f"the grid has no bus {bid.bus}")
        window = (windows or {}).get(bid.window)
        yield from portfolios.faults(
            row, bid.portfolio, bid.bus, window.direction if window else None
        )


def state_faults(
    rows: Sequence[int],
    states: Sequence[WorstState],
    windows: Windows,
    contingencies: Collection[str] | None,
) -> Iterator[Fault]:
    if len(states) > MAX_STATES:
        yield Fault(message=f"a tender may have at most {MAX_STATES:,} states")
        return
    yield from repeated_ids(rows, (state.id for state in states))
    for row, state in zip(rows, states, strict=True):
        yield from unknown_window(row, state.window, windows)
        if contingencies is not None and (name := state.contingency) and name not in contingencies:
            message = f"the case has no contingency {quote(name)}"
            yield Fault(row=row, column="contingency", message=message)


def power_faults(rows: Iterable[tuple[int, str, str, int]], grid: Grid) -> Iterator[Fault]:
    """Check the powers of the states, each given by its row, state, element and index."""
    known: dict[str, set[int]] = {name: set(grid.table(name).rows) for name in INJECTION_SIGN}
    seen = set[tuple[str, str, int]]()
    for row, state, element, index in rows:
        if index not in known[element]:
            yield Fault(row=row, column="index", message=f"the grid has no {element} {index}")
        elif (state, element, index) in seen:
            message = f"{element} {index} already has a power in {quote(state)}"
            yield Fault(row=row, column="index", message=message)
        seen.add((state, element, index))


def kilowatt_warnings(states: Sequence[WorstState], grid: Grid) -> Iterator[str]:
    """Point out states whose powers dwarf those that the grid file gives the same elements."""
    own_mw = {
        (name, index): abs(mw)
        for name in INJECTION_SIGN
        for index, mw in zip(grid.table(name).rows, grid.table(name).column("p_mw"), strict=True)
        if mw
    }

    def is_too_large(state: WorstState) -> bool:
        given_mw = dict(zip(zip(state.element, state.index, strict=True), state.p_mw, strict=True))
        compared = given_mw.keys() & own_mw.keys()
        total_mw = sum(abs(given_mw[element]) for element in compared)
        return total_mw > _LEAST_KILOWATT_RATIO * sum(own_mw[element] for element in compared)

    if names := [quote(state.id) for state in states if is_too_large(state)]:
        yield (
            f"The powers of {listing(names)} are over {_LEAST_KILOWATT_RATIO:.0f} times the grid "
            "file's own. If they are in kW, title their columns p_kw and q_kvar."
        )


def member_faults(
    rows: Sequence[int], members: Sequence[PortfolioMember], buses: Collection[int]
) -> Iterator[Fault]:
    for row, member in zip(rows, members, strict=True):
        if member.bus not in buses:
            yield Fault(row=row, column="bus", message=f"the grid has no bus {member.bus}")
        if member.period is not None:
            yield Fault(
                row=row, column="period", message="should be empty: a tender has no periods"
            )
