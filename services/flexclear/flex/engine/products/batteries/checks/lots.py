"""The changes to batteries that the search for a better purchase may try."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Battery
from flexclear.flex.engine.products.batteries.checks.awards import by_battery
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.lots import Injection, Lot

_MOST_IDLE_BATTERIES = 100
"""The cycles of so many of the cheapest are tried."""


def bought_lots(day: BoughtDay) -> Iterator[Lot]:
    """A battery's moves may all shrink by one factor, if it has no earlier moves or limits."""
    new, earlier = by_battery(day.outcome.battery_moves), by_battery(day.case.earlier_moves)
    for battery, answer in zip(day.case.batteries, day.outcome.batteries, strict=True):
        moves = new[battery.id]
        if not moves or earlier[battery.id] or battery.resource:
            continue
        peak_mw = max(map(abs, moves.values()))
        periods = sorted(moves, key=lambda at: (at not in day.congested_periods, -abs(moves[at])))
        injections = [Injection(at, battery.bus, complex(moves[at] / peak_mw)) for at in periods]
        yield Lot(battery.id, injections, peak_mw, 0.0, float(answer.amount) / peak_mw)


def offered_lots(day: BoughtDay) -> Iterator[Lot]:
    """Yield single cycles of the idle batteries that no limit of the call or a resource bars."""
    case, spending = day.case, day.case.spending
    if case.options.min_effectiveness or spending.relief_worth_per_mwh is not None:
        return
    moving = {move.battery for move in day.outcome.battery_moves}
    moving |= {move.battery for move in case.earlier_moves}
    idle = [
        battery
        for battery in case.batteries
        if not (battery.id in moving or battery.resource)
        and not spending.is_above_cap(battery.price_per_mwh)
    ]
    for battery in sorted(idle, key=lambda bid: bid.price_per_mwh)[:_MOST_IDLE_BATTERIES]:
        yield from _cycles(day, battery)


def _cycles(day: BoughtDay, battery: Battery) -> Iterator[Lot]:
    """Pair each congested period with the roomiest one before it, and the roomiest after it."""
    window = battery.periods(day.case.horizon.period_count)
    periods = [period for period in window if day.is_open(period, battery.bus)]
    periods.sort(key=lambda period: day.after[period].worst_excess)
    for period in sorted(day.congested_periods.intersection(periods)):
        before = next((other for other in periods if other < period), None)
        after = next((other for other in periods if other > period), None)
        for other in filter(None, (before, after)):
            for discharge, charge in ((period, other), (other, period)):
                if lot := _cycle(day, battery, discharge, charge, first=period):
                    yield lot


def _cycle(day: BoughtDay, battery: Battery, discharge: int, charge: int, first: int) -> Lot | None:
    """The lot's MW are those that it discharges."""
    hours = day.case.horizon.period_hours
    room_mwh = battery.start_mwh if discharge < charge else battery.energy_mwh - battery.start_mwh
    most_mw = min(battery.power_mw, battery.most_mw("down") * battery.efficiency)
    if (mw := min(most_mw, room_mwh / hours)) <= 0:
        return None
    injections = [
        Injection(discharge, battery.bus, complex(1)),
        Injection(charge, battery.bus, complex(-1 / battery.efficiency)),
    ]
    injections.sort(key=lambda injection: injection.state != first)
    return Lot(battery.id, injections, mw, 0.0, battery.price_per_mwh * hours, stands_alone=True)
