"""Demand response contracts from the rows of a table, and back."""

from collections.abc import Collection, Iterator
from itertools import pairwise

from flexclear.contracts.iso.offers import Contract, ContractRow, ContractTerms, Window
from flexclear.core.errors import Fault, faults_in_row, quote
from flexclear.core.tables import Table
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.folding import Folded, Group, grouped, terms_of

_RECOVERY = ("recovery_from", "recovery_to", "recovery_mw", "real_time_recovery_mw")

Problem = tuple[str, str]
"""A problem names a column, and says what is wrong in it."""


def fold_contracts(
    table: Table[ContractRow], buses: Collection[int] | None, time: Timeline
) -> Folded[Contract]:
    groups, faults = grouped(table, ContractTerms, buses)
    contracts = {}
    for group in groups:
        windows = sorted(_windows(group), key=lambda pair: pair[1].period)
        for row, window in windows:
            faults += faults_in_row(row, _window_problems(window, time))
        for (first, earlier), (row, later) in pairwise(windows):
            if later.period <= earlier.to_period:
                message = f"overlaps the window in row {first}; give each step an id of its own"
                faults.append(Fault(row=row, column="period", message=message))
        contract = Contract(**group.terms, windows=[window for _, window in windows])
        contracts[group.first_row] = contract
        if not table.faults:  # a row that is left out may hold some of the terms
            faults += faults_in_row(group.first_row, _problems(contract, time))
    return Folded(contracts, faults)


def contract_rows(contract: Contract) -> list[ContractRow]:
    terms = terms_of(contract, ContractTerms)
    return [ContractRow(**terms, **dict(window)) for window in contract.windows]


def _windows(group: Group[ContractRow]) -> Iterator[tuple[int, Window]]:
    for number, row in group.rows.items():
        fields = {name: getattr(row, name) for name in Window.model_fields}
        yield number, Window(**fields | {"to_period": row.to_period or row.period})


def _window_problems(window: Window, time: Timeline) -> Iterator[Problem]:
    if window.to_period < window.period:
        yield "to_period", "should not be before period"
    elif window.to_period > time.periods:
        column = "period" if window.period > time.periods else "to_period"
        yield column, time.lacks(getattr(window, column))
    for stage in ("", "real_time_"):
        if getattr(window, f"{stage}min_mw") > getattr(window, f"{stage}max_mw"):
            yield f"{stage}min_mw", f"should not exceed {stage}max_mw"
    if window.real_time_price_per_mwh is not None and not window.real_time_max_mw:
        yield "real_time_max_mw", "a value above zero is required with a real-time price"


def _problems(contract: Contract, time: Timeline) -> Iterator[Problem]:
    given = [name for name in _RECOVERY if getattr(contract, name) is not None]
    if given and contract.kind != "shift":
        yield given[0], f"only shifted load is recovered, and {quote(contract.id)} is curtailed"
    for name in _RECOVERY[:2]:
        if (period := getattr(contract, name) or 1) > time.periods:
            yield name, time.lacks(period)
    if contract.recovery_to and contract.recovery_to < (contract.recovery_from or 1):
        yield "recovery_to", "should not be before recovery_from"
    for stage in ("", "real_time_"):
        shortest, longest = (
            getattr(contract, name) if (hours := getattr(contract, stage + name)) is None else hours
            for name in ("min_hours", "max_hours")
        )
        fewest_periods = max(time.periods_for(shortest), 1)
        if longest is not None and time.periods_within(longest) < fewest_periods:
            yield f"{stage}max_hours", "leaves no whole number of periods that a call could last"
            return
