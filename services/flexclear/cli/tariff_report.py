"""A comparison of programmes, for a person."""

from collections.abc import Sequence

from flexclear.cli.output import print_table, say
from flexclear.contracts.iso.tariff_results import Comparison, Game, Optimum, Outcome
from flexclear.contracts.iso.tariffs import Criterion, Rates, Terms

_CRITERIA: dict[Criterion, str] = {
    "operating_cost": "Cost",
    "peak_load_mw": "Peak MW",
    "load_factor": "Load factor",
    "mean_price_per_mwh": "Mean price",
    "peak_price_per_mwh": "Peak price",
    "bills": "Bills",
}


def print_comparison(comparison: Comparison) -> None:
    columns = ["Programme", *(f">{title}" for title in (*_CRITERIA.values(), "Incentives", "Gap"))]
    print_table("Programmes, with their ranks", columns, map(_scores, comparison.outcomes))
    for outcome in comparison.outcomes:
        if outcome.optimum:
            _print_optimum(outcome, outcome.optimum)
        if outcome.game:
            _print_game(outcome.name, outcome.game)
    say()
    for failure in comparison.failures:
        say(f"{failure.name} has no result: {failure.error}")
    say(f"Verified. Input {comparison.input_hash[:12]}")


def _scores(outcome: Outcome) -> list[str]:
    ranked = [
        f"{getattr(outcome, name):,.{3 if name == 'load_factor' else 2}f} ({outcome.ranks[name]})"
        for name in _CRITERIA
    ]
    return [outcome.name, *ranked, f"{outcome.incentive_cost:,.2f}", f"{outcome.solver.gap:.3%}"]


def _print_optimum(outcome: Outcome, optimum: Optimum) -> None:
    programme = outcome.programme
    name = "incentive_per_mwh" if programme.kind == "emergency" else "tariff_per_mwh"
    terms: Sequence[tuple[object, Terms]]
    terms = [(nodal.bus, nodal) for nodal in programme.buses] or [("all", programme)]
    rows = [(bus, _rates(getattr(rates, name))) for bus, rates in terms]
    print_table(f"The best {name.partition('_')[0]} for {outcome.name}", ["Bus", "Per MWh"], rows)
    say(
        f"Claimed {optimum.claimed_cost:,.2f}, checked {optimum.checked_cost:,.2f}, bound "
        f"{optimum.bound:,.2f}; error of the approximation {optimum.approximation_error:,.2f}"
    )


def _rates(rates: Rates) -> str:
    if isinstance(rates, dict):
        return ", ".join(f"{group} {rate:.2f}" for group, rate in rates.items())
    return " ".join(f"{rate:.2f}" for rate in (rates if isinstance(rates, list) else [rates]))


def _print_game(name: str, game: Game) -> None:
    rows = [
        (
            agent.name,
            f"{agent.markup:.0%}",
            f"{sum(unit.max_mw for unit in agent.offers):,.1f}",
            f"{agent.reserve_markup:.0%}",
            f"{sum(unit.reserve_up_mw for unit in agent.offers):,.1f}",
            f"{agent.profit:,.2f}",
            f"{agent.could_gain:,.2f}",
        )
        for agent in game.agents
    ]
    columns = ["Agent", ">Mark-up", ">MW", ">On reserve", ">Up reserve MW", ">Profit"]
    ending = f"{game.status.replace('_', ' ')} in round {len(game.rounds)}"
    print_table(f"Offers under {name}: {ending}", [*columns, ">Could gain"], rows)
