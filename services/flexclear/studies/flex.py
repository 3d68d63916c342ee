"""The case study of the local flexibility market, through the real engine."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Commitment, FullResult
from flexclear.contracts.flex.risk import ForecastErrors, SiteLink
from flexclear.contracts.settlement import Product
from flexclear.core.delivery import SettlementTerms, settle
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.progress import Progress, silent
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.folder import read_case
from flexclear.flex.engine.uncertainty import Uncertainty, forecast_errors, linked
from flexclear.scenarios.engine.sampling.draws import draw_set
from flexclear.scenarios.engine.sampling.laws import site_laws
from flexclear.studies import flex_tables as paper
from flexclear.studies import pages
from flexclear.studies.flex_settlement import day_total
from flexclear.studies.report import Figure, Finding, Report

Results = Iterator[Figure | Finding]
Cleared = list[tuple[FlexCase, FullResult, str]]
"""These clearings are to be drawn, each with its title."""
Calls = list[tuple[Product, FullResult]]
"""These are the results of the paper's calls so far, each with the product that it buys."""

_DAY = Horizon(day=date(2018, 1, 17), timezone="Europe/Madrid")
# Bus 7 feeds buses 1 to 6, which draw 1.5 MW each, over a lossless line of 10 MVA.
_FEEDER = f"""mpc.baseMVA = 10;
mpc.bus = [7 3 0 0 0 0 1 1 0 15; {"; ".join(f"{bus} 1 1.5 0 0 0 1 1 0 15" for bus in range(1, 7))}];
mpc.gen = [7 0 0 99 -99 1 10 1];
mpc.branch = [7 1 0 1e-5 0 10 0 0 0 0 1;
{"; ".join(f"{bus} {bus + 1} 0 1e-5 0 99 0 0 0 0 1" for bus in range(1, 6))}];
"""
_FULL_MW = 2.5  # of the load at bus 1, with which the line is just full
_TIES = "Blocks of equal price differ in payback, and the paper takes others of them."
_NO_LOSSES = "The paper's feeder has losses, which favour some buses. Here only the price counts."
_TABLE_13 = "Table 13's activation cost does not follow from the MW and prices in Tables 8 and 9."


def run(case: Path | None = None, progress: Progress = silent) -> Report:
    """Run the study. A user's case is also cleared with larger bids, and without payback."""
    given = case and read_case(case)
    cleared, calls = Cleared(), Calls()
    parts = {
        "firm purchase": _firm(cleared, calls),
        "choice between two options": _table_4(),
        "options": _options(calls),
        "real time": _real_time(calls),
        "settlement": _settlement(calls),
        "penetration": _penetration(),
    }
    if given:
        parts["your case"] = _own_case(given, cleared)
    results: list[Figure | Finding] = []
    for number, (name, part) in enumerate(parts.items()):
        progress(name, number / len(parts))
        results += [result.model_copy(update={"ours": round(result.ours, 3)}) for result in part]
    return Report(
        source="Esmat, Usaola and Moreno, Energies 11 (2018) 2078, section 5",
        stand_ins="The 79-bus feeder is not published. A lossless one stands in for it, "
        "overloaded in each hour by what the paper buys.",
        figures=[result for result in results if isinstance(result, Figure)],
        findings=[result for result in results if isinstance(result, Finding)],
        sections=lambda: [section for drawn in cleared for section in pages.flex_sections(*drawn)],
    )


def _firm(cleared: Cleared, calls: Calls) -> Results:
    case = _case(paper.FIRM_NEED_MW, paper.firm_blocks())
    request, links = forecast_errors(_DAY, ForecastErrors())
    errors = linked(case.grid, _DAY, draw_set(request, site_laws(request, {})), None, links)
    result = clear(case.model_copy(update={"uncertainty": errors}))
    cleared.append((case, result, "The firm purchase"))
    calls.append(("firm", result))
    bought = sum(award.mw for award in result.activations)
    payback = sum(landing.mw for landing in result.paybacks)
    yield _published("Firm cost, EUR", 124, "Table 7", result.cost, "The paper rounds it.")
    yield _published("Firm purchase, MWh", 1.59, "section 5.2.1", bought)
    yield _published("Firm payback, MWh", 1.46, "section 5.2.1", payback, _TIES)
    assert result.cover is not None
    risk = result.cover.risks[18].remaining
    yield Finding(name="Risk left in hour 19 after the firm purchase, at a MAPE of 5 %", ours=risk)


def _table_4() -> Results:
    blocks = [
        paper.block((1, 1), 13, 0.2, 70, reservation_fee=2.2),
        paper.block((2, 1), 13, 0.2, 85, reservation_fee=1.2),
    ]
    for probability, bid, cost in ((0.3, 2, 6.3), (0.5, 1, 9.2), (0.8, 1, 13.4)):
        result = _reserved(blocks, {13: 0.2}, {13: probability})
        [reservation] = result.reservations
        expected = _expected_cost(result)
        name = f"Option chosen at probability {probability}"
        yield _published(name, bid, "Table 4", reservation.bus)
        yield _published(f"Its expected cost at {probability}, EUR", cost, "Table 4", expected)


def _options(calls: Calls) -> Results:
    needs, probabilities = paper.OPTION_NEED_MW, paper.OPTION_PROBABILITY
    best = _reserved(paper.option_blocks(), needs, probabilities)
    theirs = _reserved(paper.option_blocks(as_reserved=True), needs, probabilities)
    used = clear(_case(needs, paper.exercised_blocks(), kind="exercise"))
    calls += [("option", theirs), ("option", used)]
    not_least = "The paper's pick is not the least of its own (17)."
    for name, fees_name, result, note in (
        ("Options: expected cost (17), EUR", "Options: fees, EUR", best, not_least),
        ("The paper's pick: expected cost, EUR", "The paper's pick: fees, EUR", theirs, ""),
    ):
        yield Figure(
            name=name,
            published=26.60,
            ours=_expected_cost(result),
            note=note,
            origin="worked_out",
            source="(17) on Tables 8 and 9",
        )
        yield _published(fees_name, 6.73, "Table 9", result.cost, note)
    yield _published("The paper's pick: activation, EUR", 30.5, "Table 13", used.cost, _TABLE_13)


def _real_time(calls: Calls) -> Results:
    needs = paper.REAL_TIME_NEED_MW | dict.fromkeys(paper.OPTION_NEED_MW, 0.0)
    result = clear(_case(needs, paper.real_time_blocks(), kind="real_time", first_period=12))
    calls.append(("real_time", result))
    yield _published("Real-time cost, EUR", 51.26, "Table 12", result.cost)
    mw = sum(award.mw for award in result.activations if award.block.startswith("4,1"))
    note = "It is the cheapest, but its payback could only land in hour 13, which is full."
    yield _published("Real time: block (4,1), MW", 0, "Table 12", mw, note)


def _settlement(calls: Calls) -> Results:
    total = day_total(calls, _DAY, paper.ADJUSTMENT_PRICE_PER_MWH)
    assert total.net_profit is not None
    yield _published("The DSO's cost of the day, EUR", 212.49, "section 5.3", total.cost, _TABLE_13)
    note = (
        "It carries the differences in cost and payback. The paper prints no adjustment prices, "
        f"so the mean that its resale implies stands in: {paper.ADJUSTMENT_PRICE_PER_MWH} EUR/MWh."
    )
    name = "Aggregators' net profit (9), EUR"
    yield _published(name, 226.23, "section 5.3", total.net_profit, note)
    terms, source = SettlementTerms(penalty_per_mwh=11), "UFTP's settlement example"
    for metered, published in zip(range(7, 12), (14, 14, -4, -22, -33), strict=True):
        worth = settle(2, 10 - metered, 1, 7, terms)
        name = f"Shapeshifter's example, {metered} MW metered, EUR"
        yield _published(name, published, source, worth.payment - worth.penalty)


def _penetration() -> Results:
    results = _sweep(_case(paper.FIRM_NEED_MW, paper.firm_blocks()))
    name = "Saving at 50 % penetration, %"
    yield _published(name, 4.5, "section 5.4", _saving(results, 50), _NO_LOSSES)
    for level, result in results.items():
        yield Finding(name=f"Cost at {level} % penetration, EUR", ours=float(result.cost))
        yield Finding(name=f"Saving at {level} % penetration, %", ours=_saving(results, level))
        for bus, published in enumerate(paper.PENETRATION_MW[level], start=1):
            mw = sum(activation.mw for activation in result.activations if activation.bus == bus)
            name = f"Bought at bus {bus} at {level} %, MWh"
            yield _published(name, published, "Table 14", mw, _NO_LOSSES)


def _own_case(case: FlexCase, cleared: Cleared) -> Results:
    results = _sweep(case)
    cleared.append((case, results[10], "Your case"))
    for level, result in results.items():
        yield Finding(
            name=f"Your case: cost with bids times {level // 10}", ours=float(result.cost)
        )
    careless = [block.model_copy(update={"payback_factor": 0.0}) for block in case.blocks]
    result = clear(case.model_copy(update={"blocks": careless}))
    yield Finding(name="Your case: cost if payback is ignored", ours=float(result.cost))
    blocks = {block.id: block for block in case.blocks}
    count = case.horizon.period_count
    moves = list(case.commitments)
    for activation in result.activations:
        block = blocks[activation.block]
        window = block.payback_periods(count)
        today = [landing for landing in window if landing <= count]
        landings = [
            (block.period, 1.0),
            *((landing, -block.payback_factor / len(window)) for landing in today),
        ]
        for period, factor in landings:
            mw = factor * activation.mw * (1 if block.direction == "up" else -1)
            place = {"period": period, "bus": block.bus}
            moves.append(Commitment(**place, p_mw=mw, q_mvar=mw * block.reactive_mvar_per_mw))
    left = find_congestions(case.model_copy(update={"commitments": moves})).congestions
    overload = max(
        (broken.size or 0.0 for broken in left if broken.kind == "overload"), default=0.0
    )
    yield Finding(
        name="Your case: overload if it then comes evenly over its window, %", ours=overload
    )


def _sweep(case: FlexCase) -> dict[int, FullResult]:
    """Clear a case at each penetration level. Its bids as given are those of 10 %."""

    def scaled(block: Block, factor: float) -> Block:
        sizes = {name: getattr(block, name) for name in ("quantity_mw", "payback_cap_mw")}
        return block.model_copy(update={name: mw and factor * mw for name, mw in sizes.items()})

    return {
        level: clear(
            case.model_copy(update={"blocks": [scaled(block, level / 10) for block in case.blocks]})
        )
        for level in paper.PENETRATION_MW
    }


def _saving(results: Mapping[int, FullResult], level: int) -> float:
    return float(100 * (1 - results[level].cost / results[10].cost))


def _reserved(
    blocks: Sequence[Block], needs: Mapping[int, float], probabilities: Mapping[int, float]
) -> FullResult:
    """Reserve options for scenarios in which each hour's need arises with its probability."""
    edges = np.array(sorted({0, *probabilities.values(), 1}))
    values = np.full((len(edges) - 1, 1, _DAY.period_count), 1.5)
    for hour, mw in needs.items():
        values[edges[1:] <= probabilities[hour], 0, hour - 1] = _FULL_MW + mw
    uncertainty = Uncertainty(
        scenarios=ScenarioSet(_DAY, "MW", ["bus 1"], np.diff(edges), values),
        sites=[SiteLink(site="bus 1", element="load", indices=[0])],
    )
    mandate = {"firm_periods": [], "option_periods": list(needs), "safe_share": 1}
    return clear(_case({}, blocks, uncertainty=uncertainty, **mandate))


def _expected_cost(result: FullResult) -> float:
    assert result.cover is not None
    return sum(period.expected_cost for period in result.cover.options)


def _case(needs: Mapping[int, float], blocks: Sequence[Block], **more: Any) -> FlexCase:
    count = len(needs)
    schedule = Schedule(
        period=list(needs),
        element=["load"] * count,
        index=[0] * count,
        p_mw=[_FULL_MW + mw for mw in needs.values()],
        q_mvar=[0.0] * count,
    )
    grid = read_grid(_FEEDER.encode()).grid
    exact = ClearingOptions(gap=0)
    day = {"horizon": _DAY, "limits": Limits(), "grid": grid, "schedule": schedule}
    return FlexCase(**day, blocks=blocks, options=exact, **more)


def _published(
    name: str, published: float, source: str, ours: float | Decimal, note: str = ""
) -> Figure:
    return Figure(name=name, published=published, ours=float(ours), note=note, source=source)
