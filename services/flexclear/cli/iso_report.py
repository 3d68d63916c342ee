"""A commitment's result, for a person."""

from collections import Counter

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.iso.clearing import Accounts, AcFindings, FullResult, PeriodResult
from flexclear.core.time import Horizon
from flexclear.dashboard.formats import heading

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
    paid = {(str(payment.kind), payment.id): payment for payment in result.payments}
    called = [contract for contract in result.demand_response if any(contract.mw)]
    groups = ("Units", "unit", running), ("Demand response", "contract", called)
    for title, kind, sellers in groups:
        rows = [
            (
                seller.id,
                "".join(".#"[on] for on in seller.on),
                f"{hours * sum(seller.mw):,.2f}",
                f"{paid[kind, seller.id].energy + paid[kind, seller.id].reserve:,.2f}",
                f"{paid[kind, seller.id].uplift:,.2f}",
            )
            for seller in sellers
        ]
        print_some(title, ["Id", "On", ">MWh", ">Paid", ">Uplift"], rows)
    if any(period.min_price_per_mwh != period.max_price_per_mwh for period in result.periods):
        prices = [
            (bus.bus, *(f"{pick(bus.price_per_mwh):,.3f}" for pick in (min, max)))
            for bus in result.buses
        ]
        print_some("Prices", [">Bus", ">Lowest", ">Highest"], prices)
    totals = dict(result.costs) | {name: getattr(result, name) for name in Accounts.model_fields}
    money = [(heading(name), f"{amount:,.2f}") for name, amount in totals.items() if amount]
    print_table("Costs and payments", ["Item", ">Amount"], money)
    say()
    for valuation in result.values:
        if valuation.note:
            say(f"{_VALUES[valuation.name]} cannot be valued: {valuation.note}.")
        else:
            limits = f"from {valuation.at_least:,.2f} to {valuation.at_most:,.2f}"
            say(f"{_VALUES[valuation.name]} is worth {valuation.value:,.2f} ({limits}).")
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
