"""A coupling's result, for a person."""

from collections import defaultdict
from statistics import fmean

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.coupling.clearing import Flow, FullResult, Transfer, ZonePrice
from flexclear.core.time import Horizon

_MOST_ZONES_ACROSS = 10


def print_result(result: FullResult, horizon: Horizon) -> None:
    hours, zones = horizon.period_hours, defaultdict[str, list[ZonePrice]](list)
    for own in result.prices:
        zones[own.zone].append(own)
    expected = f", expected over {len(result.scenarios)} scenarios" if result.scenarios else ""
    say(f"Coupled {len(zones)} zones: welfare {result.welfare:,.2f}{expected}", "bold")
    if len(zones) <= _MOST_ZONES_ACROSS:
        rows = [
            (
                cells[0].period,
                horizon.local_time(cells[0].period),
                *(_shown(c.price_per_mwh) for c in cells),
            )
            for cells in zip(*zones.values(), strict=True)
            if any(cell.price_per_mwh is not None for cell in cells)
        ]
        print_table("Prices", [">Period", "Start", *(f">{name}" for name in zones)], rows)
    totals = "net_position_mw", "renewables_mw", "demand_response_mw", "shed_mw"
    print_some(
        "Zones, in MWh",
        ["Zone", ">Mean price", ">Net export", ">Renewables", ">DR", ">Shed"],
        [
            (
                name,
                _mean_price(cells),
                *(_shown(hours * sum(getattr(c, n) for c in cells)) for n in totals),
            )
            for name, cells in zones.items()
        ],
    )
    print_some("Flows", ["From", "To", ">MWh"], _by_pair(result.flows, hours))
    print_some("Demand response", ["From", "For", ">MWh"], _by_pair(result.demand_response, hours))
    payments = [
        (own.participant or "(operator)", _shown(float(own.amount))) for own in result.payments
    ]
    print_some("Payments", ["Participant", ">Is owed"], payments)
    say()
    say(f"Congestion rent {result.congestion_rent:,.2f}, reserve {result.reserve_cost:,.2f}.")
    if result.blocks:
        say(
            f"{sum(own.accepted for own in result.blocks)} of {len(result.blocks)} blocks accepted."
        )
    if result.reactive and (
        unmet := max(abs(q) for row in result.reactive.unmet_mvar for q in row)
    ):
        say(f"Reactive power is out of balance by up to {unmet:,.3f} Mvar in a zone.")
    if not result.solver.converged:
        say("The search for blocks reached its limit before the gap that was asked for.")
    say(f"Verified. Gap {result.solver.gap:.4%}, input {result.input_hash[:12]}")


def _by_pair(rows: list[Flow] | list[Transfer], hours: float) -> list[tuple[str, str, str | None]]:
    mwh: dict[tuple[str, str], float] = defaultdict(float)
    for own in rows:
        mwh[own.from_zone, own.to_zone] += hours * own.mw
    return [(*pair, _shown(own)) for pair, own in mwh.items() if own]


def _mean_price(cells: list[ZonePrice]) -> str | None:
    prices = [own.price_per_mwh for own in cells if own.price_per_mwh is not None]
    return _shown(fmean(prices) if prices else None)


def _shown(value: float | None) -> str | None:
    return None if value is None else f"{value:,.2f}"
