"""The case study of real-time demand response on the 6-bus system, through the real engines."""

import time

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, FullResult, Options
from flexclear.contracts.iso.system import Renewable
from flexclear.contracts.scenarios import DayValues, NewSet, Turbine, WindSite
from flexclear.core.progress import Progress, silent
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.system import scenarios_of
from flexclear.scenarios.engine.sampling.draws import draw_set
from flexclear.scenarios.engine.sampling.laws import site_laws
from flexclear.scenarios.engine.sampling.reduction import reduce_set
from flexclear.studies import pages, six_bus
from flexclear.studies.report import Figure, Finding, Listing, Report

# The paper prints none of the following, but for the farm's size and the number of scenarios.
WIND = NewSet(
    horizon=six_bus.HORIZON,
    sites=[
        WindSite(name="wind", turbine=Turbine(rated_mw=20), mean_m_per_s=DayValues(values=[7.5]))
    ],
    count=10_000,
)
WIND_BUS, SCENARIOS, LOST_LOAD_PER_MWH = 5, 10, 1000.0
GAP = 0.005

_STAND_INS = "The paper prints neither its load nor its wind, so only the size can agree."


def run(progress: Progress = silent) -> Report:
    progress("drawing wind scenarios", 0.0)
    system = stochastic_system()
    progress("case 1", 0.1)
    first = clear(with_response(system, None))
    results, seconds = {}, {}
    for number, price in enumerate(six_bus.REAL_TIME_FIRST_PRICES, start=1):
        progress(f"price set {number}", 0.1 + number / 10)
        started = time.perf_counter()
        results[price] = clear(with_response(system, price))
        seconds[price] = time.perf_counter() - started
    second = results[six_bus.CASE_2_FIRST_PRICE]
    costs = [result.cost for result in results.values()]
    wind = [system.available_mw(scenario).sum() for scenario in system.scenarios]
    used = [_response_mwh(scenario) for scenario in second.scenarios]
    return Report(
        source="Talari et al. (2018): day-ahead and real-time demand response, on 6 buses",
        stand_ins="Stand-ins: a published load for this system, Rayleigh wind with a mean of "
        "7.5 m/s at bus 5, calls of two to six hours, and lost load at 1,000 per MWh.",
        figures=[
            *(
                Figure(name=name, published=published, ours=ours, note=_STAND_INS, source=source)
                for name, published, ours, source in (
                    ("Cost of case 2", 89217.89, second.cost, "Table VI"),
                    ("Cost with price set 1", 88100, costs[0], "the text on Figure 10"),
                    ("Cost with price set 8", 88700, costs[-1], "the text on Figure 10"),
                )
            ),
            Figure(
                name="Seconds for case 2",
                published=0.91,
                ours=round(seconds[six_bus.CASE_2_FIRST_PRICE], 2),
                note=f"CPLEX at an unstated gap. Ours is HiGHS at {GAP:.1%}, with verification.",
                source="Table VI",
            ),
        ],
        findings=[
            Finding(name="Cost of case 1", ours=first.cost),
            Finding(name="Saving of case 2 on case 1", ours=round(first.cost - second.cost, 2)),
            Finding(name="Least rise between price sets", ours=round(min(np.diff(costs)), 2)),
            Finding(
                name="Correlation of a scenario's wind with its real-time DR",
                ours=round(np.corrcoef(wind, used)[0, 1], 3),
            ),
        ],
        sections=lambda: pages.iso_sections(second, six_bus.HORIZON, "Case 2"),
        tables=[
            _runs("Cases", "Case", [first, second]),
            _runs("Real-time price sets", "Set", list(results.values())),
            Listing(
                title="Scenarios of case 2",
                columns=["Scenario", "Probability", "Wind MWh", "Real-time DR MWh", "Cost"],
                rows=[
                    [at + 1, scenario.probability, wind[at], used[at], scenario.cost]
                    for at, scenario in enumerate(second.scenarios)
                ],
            ),
        ],
    )


def stochastic_system() -> CommitmentCase:
    """Build the system without demand response. The wind's forecast is the mean of all draws."""
    drawn = draw_set(WIND, site_laws(WIND, {}))
    forecast = drawn.values[:, 0].mean(axis=0).round(6).tolist()
    farm = Renewable(id="wind", bus=WIND_BUS, min_mw=[0] * len(forecast), max_mw=forecast)
    return CommitmentCase(
        **dict(Timeline.of(six_bus.HORIZON)),
        lost_load_per_mwh=LOST_LOAD_PER_MWH,
        options=Options(gap=GAP),
        network=six_bus.NETWORK,
        loads=six_bus.LOADS,
        units=six_bus.paper_units(),
        renewables=[farm],
        scenarios=scenarios_of(reduce_set(drawn, SCENARIOS)[0], [farm]),
    )


def with_response(system: CommitmentCase, first_price: float | None) -> CommitmentCase:
    contracts = [
        contract for load in system.loads for contract in six_bus.paper_contracts(load, first_price)
    ]
    return system.model_copy(update={"contracts": contracts})


def _response_mwh(stage: FullResult | Balancing) -> float:
    return sum(sum(calls.mw) for calls in stage.demand_response)


def _runs(title: str, name: str, results: list[FullResult]) -> Listing:
    return Listing(
        title=title,
        columns=[
            *(name, "Cost", "Bound", "Reserve cost", "Day-ahead DR cost"),
            *("Day-ahead DR MWh", "Real-time DR MWh"),
        ],
        rows=[
            [
                *(
                    number,
                    result.cost,
                    result.bound,
                    result.costs.reserve,
                    result.costs.demand_response,
                ),
                _response_mwh(result),
                sum(later.probability * _response_mwh(later) for later in result.scenarios),
            ]
            for number, result in enumerate(results, start=1)
        ],
    )
