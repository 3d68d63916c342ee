"""Units from the rows of a table, and back."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise, zip_longest

from pydantic import ValidationError

from flexclear.contracts.iso.offers import (
    RESERVE_PRICES,
    PeriodPrices,
    Start,
    Step,
    Unit,
    UnitRow,
    UnitTerms,
)
from flexclear.contracts.iso.system import Network
from flexclear.core.errors import Fault, InputError, explain, faults_in_row, quote
from flexclear.core.tables import Table, TableFormat, scan_table
from flexclear.iso.engine.case import Timeline
from flexclear.iso.engine.inputs.folding import Folded, Group, grouped, terms_of
from flexclear.iso.engine.model.fleet import Fleet

LARGEST_QUADRATIC_MINIMUM_MW = 1e5
"""Beyond it, the tangents of the cost are too badly scaled for the solver."""


def read_units(
    content: bytes, network: Network | None, time: Timeline, form: TableFormat | None
) -> list[Unit]:
    buses = set(network.buses) if network else None
    if not (units := fold_units(scan_table(content, UnitRow, form), buses, time).whole()):
        raise InputError("the table has no units")
    return units


def fold_units(
    table: Table[UnitRow], buses: Collection[int] | None, time: Timeline
) -> Folded[Unit]:
    groups, faults = grouped(
        table, UnitTerms, buses, lambda row: RESERVE_PRICES if row.period else ()
    )
    units = {}
    for group in groups:
        incomplete = [*_incomplete_rows(group), *_period_faults(group, time)]
        faults += incomplete
        if incomplete or table.faults:  # a row that is left out may be one of its steps
            continue
        try:
            units[group.first_row] = unit = _unit(group)
        except ValidationError as error:
            faults += [
                Fault(row=group.first_row, message=f"{detail['loc'][0]}: {explain(detail)}")
                for detail in error.errors()
            ]
            continue
        faults += faults_in_row(group.first_row, unit_problems(unit))
    rows, conflicts = list(units), Fleet(list(units.values()), time).conflicts()
    faults += [Fault(row=rows[at], message=problem) for at, _, problem in conflicts]
    return Folded(units, faults)


def unit_rows(unit: Unit) -> list[UnitRow]:
    terms = terms_of(unit, UnitTerms)
    return [
        *(
            UnitRow(**terms, **dict(step or ()), **dict(start or ()))
            for step, start in zip_longest(unit.steps, unit.starts)
        ),
        *(UnitRow(**terms | dict(prices)) for prices in unit.period_prices),
    ]


def unit_problems(unit: Unit) -> Iterator[tuple[str, str]]:
    """Yield what is wrong with a unit, each time with the column that is at fault."""
    name = quote(unit.id)
    if unit.min_mw > unit.max_mw:
        yield "min_mw", f"the minimum of {name} exceeds its maximum of {unit.max_mw:g} MW"
    if any(below.max_mw == above.max_mw for below, above in pairwise(unit.steps)):
        yield "max_mw", f"two steps of {name} end at the same output"
    if any(
        warmer.start_after_hours == colder.start_after_hours
        for warmer, colder in pairwise(unit.starts)
    ):
        yield "start_after_hours", f"{name} has two start-up costs for the same time offline"
    elif any(warmer.start_cost > colder.start_cost for warmer, colder in pairwise(unit.starts)):
        yield "start_cost", f"the start-up cost of {name} should not fall with its time offline"
    if unit.initial_mw and not unit.initial_on:
        yield "initial_mw", f"{name} has an initial output, but initial_on is not true"
    if unit.quadratic_per_mw2h and abs(unit.min_mw) > LARGEST_QUADRATIC_MINIMUM_MW:
        yield "min_mw", f"with a quadratic cost, the minimum of {name} is too far from zero"
    offers = {"": unit} | {
        f"in period {period}, ": offer for period, offer in unit.repriced().items()
    }
    for when, offer in offers.items():
        if problems := list(_price_problems(offer)):
            yield from ((column, when + message) for column, message in problems)
            break


def _price_problems(unit: Unit) -> Iterator[tuple[str, str]]:
    up, down = unit.deploy_prices
    if any(below.price_per_mwh > above.price_per_mwh for below, above in pairwise(unit.steps)):
        yield "price_per_mwh", f"the price of {quote(unit.id)} should not fall as its output rises"
    if down > up:
        yield "deploy_down_price_per_mwh", f"should not exceed the price for deploying up, {up:g}"


def _incomplete_rows(group: Group[UnitRow]) -> Iterator[Fault]:
    needs = {
        "max_mw": "price_per_mwh",
        "price_per_mwh": "max_mw",
        "start_after_hours": "start_cost",
        "to_period": "period",
    }
    for number, row in group.rows.items():
        for given, needed in needs.items():
            if getattr(row, given) is not None and getattr(row, needed) is None:
                yield Fault(row=number, column=needed, message=f"a value is required with {given}")
    if all(
        row.period or (row.max_mw, row.price_per_mwh) == (None, None) for row in group.rows.values()
    ):
        message = "a unit needs at least one step, in a row without a period"
        yield Fault(row=group.first_row, column="max_mw", message=message)


def _period_faults(group: Group[UnitRow], time: Timeline) -> Iterator[Fault]:
    steps = {row.max_mw for row in group.rows.values() if not row.period}
    priced: dict[str | float, int] = defaultdict(int)
    for number, row in group.rows.items():
        if not row.period:
            continue
        given, problems = _period_prices(row), {}
        if row.start_cost is not None:
            problems["start_cost"] = "holds for the whole day, so its row can have no period"
        if row.max_mw is not None and row.max_mw not in steps:
            problems["max_mw"] = f"no step of {quote(row.id)} ends there"
        if not given.prices:
            problems["period"] = "only prices can differ by period, and the row has none"
        if given.to_period < given.period:
            problems["to_period"] = "should not be before period"
        elif given.to_period > time.periods:
            problems["to_period" if row.to_period else "period"] = time.lacks(given.to_period)
        else:
            periods = 2 ** (given.to_period + 1) - 2**given.period  # a bit for each
            for key in given.prices:
                if priced[key] & periods:
                    problems["period"] = "an earlier row gives this price for one of these periods"
                priced[key] |= periods
        yield from faults_in_row(number, problems.items())


def _period_prices(row: UnitRow) -> PeriodPrices:
    fields = {name: getattr(row, name) for name in PeriodPrices.model_fields}
    return PeriodPrices(**fields | {"to_period": row.to_period or row.period})


def _unit(group: Group[UnitRow]) -> Unit:
    steps = [
        Step(max_mw=row.max_mw, price_per_mwh=row.price_per_mwh)
        for row in group.rows.values()
        if row.max_mw is not None and row.price_per_mwh is not None and not row.period
    ]
    starts = [
        Start(start_after_hours=row.start_after_hours or 0.0, start_cost=row.start_cost)
        for row in group.rows.values()
        if row.start_cost is not None
    ]
    by_period = [_period_prices(row) for row in group.rows.values() if row.period]
    return Unit(
        **group.terms,
        steps=sorted(steps, key=lambda step: step.max_mw),
        starts=sorted(starts, key=lambda start: start.start_after_hours),
        period_prices=sorted(
            by_period, key=lambda prices: (prices.period, prices.model_dump_json())
        ),
    )
