"""A commitment's result, for a person."""

from collections import Counter

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.iso.clearing import AcFindings, FullResult, PeriodResult
from flexclear.core.time import Horizon

_VALUES = {
    "real_time_dr": "Real-time demand response",
    "stochastic_solution": "The stochastic solution",
}


def print_result(result: FullResult, horizon: Horizon | None) -> None:
    hours = horizon.period_hours if horizon else 1.0
    running = [unit for unit in result.units if any(unit.on)]
    expected = f", expected over {len(result.scenarios)} scenarios" if result.scenarios else ""
    share = f"{len(running):,} of {len(result.units):,} units"
    say(f"Cleared with {share}: cost {result.cost:,.2f}{expected}", "bold")
    columns = [">Period", "Start", ">Load", ">Units", ">Renewables", ">DR", ">Shed"]
    columns += [">Lowest price", ">Highest", ">Up reserve", ">Price", ">Down reserve", ">Price"]
    print_table("Periods, in MW", columns, (_row(period, horizon) for period in result.periods))
    paid = {(str(own.kind), own.id): own for own in result.payments}
    for title, kind, sellers in (
        ("Units", "unit", running),
        ("Demand response", "contract", [own for own in result.demand_response if any(own.mw)]),
    ):
        rows = [
            (
                own.id,
                "".join(".#"[on] for on in own.on),
                f"{hours * sum(own.mw):,.2f}",
                f"{paid[kind, own.id].energy + paid[kind, own.id].reserve:,.2f}",
                f"{paid[kind, own.id].uplift:,.2f}",
            )
            for own in sellers
        ]
        print_some(title, ["Id", "On", ">MWh", ">Paid", ">Uplift"], rows)
    if any(period.min_price_per_mwh != period.max_price_per_mwh for period in result.periods):
        prices = [
            (own.bus, *(f"{pick(own.price_per_mwh):,.3f}" for pick in (min, max)))
            for own in result.buses
        ]
        print_some("Prices", [">Bus", ">Lowest", ">Highest"], prices)
    totals = dict(result.costs) | {
        name: getattr(result, name)
        for name in ("load_payment", "congestion_rent", "reserve_payment", "uplift")
    }
    money = [
        (name.replace("_", " ").capitalize(), f"{own:,.2f}") for name, own in totals.items() if own
    ]
    print_table("Costs and payments", ["Item", ">Amount"], money)
    say()
    for own in result.values:
        if own.note:
            say(f"{_VALUES[own.name]} cannot be valued: {own.note}.")
        else:
            limits = f"from {own.at_least:,.2f} to {own.at_most:,.2f}"
            say(f"{_VALUES[own.name]} is worth {own.value:,.2f} ({limits}).")
    if count := len(result.unsecured_lines):
        say(f"N-1 leaves out the lines whose outage splits the network: {count}.")
    if result.ac:
        say(_ac_summary(result.ac))
    if not result.solver.converged:
        say("The time limit passed before the gap that was asked for.")
    proof = f"Bound {result.bound:,.2f}, gap {result.solver.gap:.4%}"
    say(f"Verified. {proof}, input {result.input_hash[:12]}")


def _row(period: PeriodResult, horizon: Horizon | None) -> list[object]:
    _, *values = dict(period).values()
    start = horizon.local_time(period.period) if horizon else None
    return [period.period, start, *(f"{value:,.2f}" for value in values)]


def _ac_summary(findings: AcFindings) -> str:
    if not findings.losses_mw:
        return f"No AC check: {findings.note}."
    counts = Counter(violation.kind for violation in findings.violations)
    found = ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "no violation"
    losses = [mw for mw in findings.losses_mw if mw is not None]
    return f"AC check by pandapower: {found}" + (
        f"; losses up to {max(losses):,.2f} MW." if losses else "."
    )
