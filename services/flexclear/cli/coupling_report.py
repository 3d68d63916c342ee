"""A coupling's result, for a person."""

from collections import defaultdict
from itertools import chain
from statistics import fmean
from typing import SupportsFloat

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.coupling.clearing import Flow, FullResult, Transfer, ZonePrice
from flexclear.core.time import Horizon

_MOST_ZONES_ACROSS = 10


def print_result(result: FullResult, horizon: Horizon) -> None:
    hours, zones = horizon.period_hours, defaultdict[str, list[ZonePrice]](list)
    for price in result.prices:
        zones[price.zone].append(price)
    expected = f", expected over {len(result.scenarios)} scenarios" if result.scenarios else ""
    say(f"Coupled {len(zones)} zones: welfare {result.welfare:,.2f}{expected}", "bold")
    if len(zones) <= _MOST_ZONES_ACROSS:
        rows = [
            (
                cells[0].period,
                horizon.local_time(cells[0].period),
                *(_shown(cell.price_per_mwh) for cell in cells),
            )
            for cells in zip(*zones.values(), strict=True)
            if any(cell.price_per_mwh is not None for cell in cells)
        ]
        print_table("Prices", [">Period", "Start", *(f">{name}" for name in zones)], rows)
    columns = ["Zone", ">Mean price", ">Net export", ">Renewables", ">DR", ">Shed"]
    print_some("Zones, in MWh", columns, [_totals(day, hours) for day in zones.values()])
    print_some("Flows", ["From", "To", ">MWh"], _by_pair(result.flows, hours))
    print_some("Demand response", ["From", "For", ">MWh"], _by_pair(result.demand_response, hours))
    owed = [(paid.participant or "(operator)", _shown(paid.amount)) for paid in result.payments]
    print_some("Payments", ["Participant", ">Is owed"], owed)
    say()
    say(f"Congestion rent {result.congestion_rent:,.2f}, reserve {result.reserve_cost:,.2f}.")
    if result.blocks:
        accepted = sum(block.accepted for block in result.blocks)
        say(f"{accepted} of {len(result.blocks)} blocks accepted.")
    if result.reactive and (unmet := max(map(abs, chain(*result.reactive.unmet_mvar)))):
        say(f"Reactive power is out of balance by up to {unmet:,.3f} Mvar in a zone.")
    if not result.solver.converged:
        say("The search for blocks reached its limit before the gap that was asked for.")
    say(f"Verified. Gap {result.solver.gap:.4%}, input {result.input_hash[:12]}")


def _by_pair(rows: list[Flow] | list[Transfer], hours: float) -> list[tuple[str, str, str | None]]:
    mwh: dict[tuple[str, str], float] = defaultdict(float)
    for row in rows:
        mwh[row.from_zone, row.to_zone] += hours * row.mw
    return [(*pair, _shown(energy)) for pair, energy in mwh.items() if energy]


def _totals(day: list[ZonePrice], hours: float) -> list[str | None]:
    """Return a zone's name, its mean price, and its energies over the day."""
    prices = [cell.price_per_mwh for cell in day if cell.price_per_mwh is not None]
    powers = "net_position_mw", "renewables_mw", "demand_response_mw", "shed_mw"
    mwh = [hours * sum(getattr(cell, power) for cell in day) for power in powers]
    return [day[0].zone, *map(_shown, (fmean(prices) if prices else None, *mwh))]


def _shown(value: SupportsFloat | None) -> str | None:
    return None if value is None else f"{float(value):,.2f}"
