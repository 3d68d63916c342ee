"""Whether the moves of each battery keep to its bid, and are paid as bid.

The charge is followed through the day, on the sum of the earlier and the new moves.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from flexclear.contracts.flex.clearing import (
    Battery,
    BatteryMove,
    BatteryOutcome,
    EarlierMove,
    Purchase,
)
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.resources.checks.days import resource_days
from flexclear.flex.engine.verifier.flows import MW
from flexclear.flex.engine.verifier.product import MONEY

ByPeriod = Mapping[int, float]


def by_battery(moves: Iterable[BatteryMove | EarlierMove]) -> dict[str, dict[int, float]]:
    """Add up the MW by battery and period. A battery without moves has no periods."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for move in moves:
        found[move.battery][move.period] = found[move.battery].get(move.period, 0.0) + move.mw
    return found


def award_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    answered = [
        (row.battery, row.aggregator, row.bus, row.price_per_mwh) for row in outcome.batteries
    ]
    if answered != [(bid.id, bid.aggregator, bid.bus, bid.price_per_mwh) for bid in case.batteries]:
        yield "the batteries that were offered are not each answered once, on their own terms"
        return
    new, earlier = by_battery(outcome.battery_moves), by_battery(case.earlier_moves)
    for name in sorted(new.keys() - {battery.id for battery in case.batteries}):
        yield f"{name} moves, but is no battery of the case"
    if sum(map(len, new.values())) < len(outcome.battery_moves):
        yield "a battery has two moves in one period"
    timed = {name for name, day in resource_days(case, outcome).items() if day.has_timing}
    for battery, answer in zip(case.batteries, outcome.batteries, strict=True):
        moves, before = new[battery.id], earlier[battery.id]
        faults = [*_move_faults(case, battery, moves, before), *_pay_faults(case, answer, moves)]
        faults += _charge_faults(case, battery, moves, before)
        if battery.resource in timed and any(
            mw * before.get(at, 0) < 0 for at, mw in moves.items()
        ):
            faults.append("undoes an earlier move, which its run limits do not allow")
        yield from (f"{battery.id} {fault}" for fault in faults)


def _move_faults(
    case: FlexCase, battery: Battery, moves: ByPeriod, earlier: ByPeriod
) -> Iterator[str]:
    if moves and case.spending.is_above_cap(battery.price_per_mwh):
        yield "is used at a price above the price cap"
    for period, mw in moves.items():
        if period < case.first_period or period not in battery.periods(case.horizon.period_count):
            yield f"moves in period {period}, which is over or was not offered"
        total_mw = mw + earlier.get(period, 0.0)
        if not mw:
            yield f"has an empty move in period {period}"
        elif abs(total_mw) > battery.most_mw("up" if mw > 0 else "down") + MW and total_mw * mw > 0:
            yield f"moves {abs(total_mw):g} MW in period {period}, which is beyond its power"


def _charge_faults(
    case: FlexCase, battery: Battery, moves: ByPeriod, earlier: ByPeriod
) -> Iterator[str]:
    """Where the earlier moves alone pass a bound, the new ones must not go further."""

    def gain_mwh(mw: float) -> float:
        return -mw * case.horizon.period_hours * (1.0 if mw > 0 else battery.efficiency)

    slack_mwh = MW * (1 + case.horizon.period_count / 4) + 1e-9 * battery.energy_mwh
    charge_mwh = without_mwh = battery.start_mwh
    for period in range(1, case.horizon.period_count + 1):
        without_mwh += gain_mwh(earlier.get(period, 0.0))
        charge_mwh += gain_mwh(earlier.get(period, 0.0) + moves.get(period, 0.0))
        least_mwh, most_mwh = min(without_mwh, 0.0), max(without_mwh, battery.energy_mwh)
        if not least_mwh - slack_mwh <= charge_mwh <= most_mwh + slack_mwh:
            yield f"would hold {charge_mwh:g} MWh after period {period}"
            return
    if abs(charge_mwh - without_mwh) > slack_mwh:
        yield f"ends the day with {charge_mwh:g} MWh instead of {without_mwh:g}"


def _pay_faults(case: FlexCase, answer: BatteryOutcome, moves: ByPeriod) -> Iterator[str]:
    if bool(moves) == bool(answer.reason):
        yield "must have either moves or a reason"
    hours = Decimal(case.horizon.period_minutes) / 60
    discharged = hours * sum(Decimal(str(mw)) for mw in moves.values() if mw > 0)
    charged = -hours * sum(Decimal(str(mw)) for mw in moves.values() if mw < 0)
    errors = answer.discharged_mwh - float(discharged), answer.charged_mwh - float(charged)
    if max(map(abs, errors)) > MW:
        yield "has moves that do not add up to its stated energy"
    as_bid = discharged * Decimal(str(answer.price_per_mwh))
    if abs(answer.amount - as_bid) > MONEY * len(moves):  # Each period's payment is rounded.
        yield f"is paid {answer.amount}, not {as_bid:.6f}"
