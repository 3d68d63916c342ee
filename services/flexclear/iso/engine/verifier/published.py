"""A result in its published form: whether it is whole, and whether its summaries are true."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from flexclear.contracts.iso.clearing import Balancing, DayAhead, FullResult, Redispatch, Stage
from flexclear.core.result_checks.rows import length_faults, row_faults
from flexclear.iso.engine.verifier.circuit import Circuit
from flexclear.iso.engine.verifier.costs import compared
from flexclear.iso.engine.verifier.plan import Plan
from flexclear.iso.engine.verifier.runs import TOLERANCE_MW
from flexclear.iso.engine.verifier.terms import Terms

_PARTS = ("units", "renewables", "demand_response", "buses", "lines")
_LARGEST = 1e30
"""This is beyond any MW or price of a case, yet no product of such numbers overflows."""


def shape_faults(
    terms: Terms, circuit: Circuit, schedule: DayAhead, later: Mapping[str, Balancing]
) -> Iterator[str]:
    case = terms.case
    probabilities = [scenario.probability for scenario in case.scenarios]
    stated = (stage.probability for stage in later.values())
    yield from row_faults("scenarios", stated, probabilities)
    expected: dict[str, Sequence[Hashable]] = {
        "units": [unit.id for unit in case.units],
        "renewables": [plant.id for plant in case.renewables],
        "demand_response": [contract.id for contract in case.contracts],
        "buses": terms.buses,
        "lines": circuit.line_ids,
    }
    stages: dict[str, Stage] = {"day ahead": schedule, **later}
    for name, stage in stages.items():
        for part, keys in expected.items():
            rows = getattr(stage, part)
            found = [row.bus if part == "buses" else row.id for row in rows]
            yield from (f"{name}: {fault}" for fault in row_faults(part, found, keys))
            for key, row in zip(found, rows, strict=True):
                for field, values in vars(row).items():
                    if isinstance(values, list):
                        yield from _list_faults(terms, f"{name}: {field} of {key}", values)


def period_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    numbers = (period.period for period in result.periods)
    return row_faults("periods", numbers, range(1, terms.periods + 1))


def summary_faults(plan: Plan) -> Iterator[str]:
    terms, flows, result = plan.terms, plan.flows, plan.result
    rows_of = {
        "load_mw": terms.load_mw,
        "units_mw": plan.mw,
        "renewables_mw": flows.renewables_mw[0],
        "demand_response_mw": flows.called_mw[0] - flows.recovered_mw[0],
        "shed_mw": flows.shed_mw[0],
        "reserve_up_mw": plan.up_mw,
        "reserve_down_mw": plan.down_mw,
    }
    figures = {field: mw.sum(axis=0) for field, mw in rows_of.items()}
    figures["min_price_per_mwh"] = plan.prices[0].min(axis=0, initial=np.inf)
    figures["max_price_per_mwh"] = plan.prices[0].max(axis=0, initial=-np.inf)
    for field, values in figures.items():
        for period, found in zip(result.periods, values.tolist(), strict=True):
            if abs((stated := getattr(period, field)) - found) > TOLERANCE_MW + 1e-12 * abs(found):
                yield f"{field} of period {period.period} is {stated}, and should be {found:.6f}"
    bridges = np.flatnonzero(flows.circuit.is_bridge).tolist() if terms.case.n_minus_1 else []
    unsecured = (flows.circuit.line_ids[line] for line in bridges)
    yield from row_faults("unsecured lines", result.unsecured_lines, unsecured)


def valuation_faults(terms: Terms, result: FullResult) -> Iterator[str]:
    """A value rests on a clearing that is not published, so only its limits can be checked."""
    asked = sorted(set(terms.case.valuations))
    yield from row_faults("values", (value.name for value in result.values), asked)
    for value in result.values:
        least, found, most = limits = value.at_least, value.value, value.at_most
        if least is None or found is None or most is None:
            if set(limits) != {None}:
                yield f"{value.name} has only some of its figures"
        elif not 0 <= least <= found <= most:
            yield f"{value.name} is negative, or not within its limits"
        elif found:
            name = f"the upper limit of {value.name}"
            yield from compared(name, most, found + result.cost - result.bound)


def changes_of_the_past(earlier: Redispatch, result: Redispatch) -> Iterator[str]:
    past = earlier.last_period
    for part in _PARTS:
        for old, new in zip(getattr(earlier, part), getattr(result, part), strict=True):
            for field, values in old:
                if isinstance(values, list) and values[:past] != getattr(new, field)[:past]:
                    yield f"{field} of the {part} has changed in a period that was dispatched"


def _list_faults(terms: Terms, name: str, values: list[float]) -> Iterator[str]:
    yield from length_faults(name, values, terms.periods)
    if values and not -_LARGEST < min(values) <= max(values) < _LARGEST:
        yield f"{name} holds a number that is too large to calculate with"
