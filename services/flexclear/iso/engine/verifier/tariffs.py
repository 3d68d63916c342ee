"""A programme's load and bills, worked out again period by period from its published rates."""

from collections.abc import Iterator

import numpy as np

from flexclear.contracts.common import Verification
from flexclear.contracts.iso.tariff_results import BusOutcome, Outcome
from flexclear.contracts.iso.tariffs import Optimisation, TariffStudy
from flexclear.contracts.verification import check, report
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.tariffs.clock import Clock
from flexclear.iso.engine.verifier.costs import compared
from flexclear.iso.engine.verifier.runs import TOLERANCE_MW
from flexclear.iso.engine.verifier.terms import Terms

_TOLERANCE_PER_MWH = 1e-6


def verify_outcome(
    case: CommitmentCase, study: TariffStudy, outcome: Outcome, request: Optimisation | None
) -> Verification:
    """Check a programme's figures, and add those checks to the ones of its commitment."""
    checks = [check("demand and bills", _demand_faults(case, study, outcome))]
    if request:
        checks.append(check("limits on the rates", _limit_faults(case, study, outcome, request)))
        checks.append(check("the optimiser's claim", _claim_faults(outcome)))
    commitment = outcome.verification
    proven = [*commitment.proven, "The load and the bills follow from the published rates."]
    not_proven = [*commitment.not_proven, "Other rates, or other strategic offers, are not tried."]
    return report(commitment.checker, [*commitment.checks, *checks], proven, not_proven)


def _demand_faults(case: CommitmentCase, study: TariffStudy, outcome: Outcome) -> Iterator[str]:
    clock, flat, incentives = Clock(case, study.groups), study.base_tariff_per_mwh, 0.0
    matrices = [clock.matrix(group.elasticity).tolist() for group in study.customers]
    for row, base in zip(outcome.buses, Terms(case).load_mw.tolist(), strict=True):
        rates = zip(row.tariff_per_mwh, row.incentive_per_mwh, strict=True)
        rises = [(tariff - flat + incentive) / flat for tariff, incentive in rates]
        load = list(base)
        paid = 0.0
        for customers, matrix in zip(study.customers, matrices, strict=True):
            if customers.buses is not None and row.bus not in customers.buses:
                continue
            for at, elasticities in enumerate(matrix):
                share = max(float(np.dot(elasticities, rises)), -1)
                responsive_mw = max(base[at], 0) * customers.load_share * customers.responsive_share
                change = responsive_mw * share
                load[at] += change
                paid += case.hours * row.incentive_per_mwh[at] * max(-change, 0)
        if abs(np.subtract(load, row.load_mw)).max() > TOLERANCE_MW:
            yield f"the load at bus {row.bus} is not its response to its rates"
        bill = _charged(case, row, load) - paid
        yield from compared(f"the bill of bus {row.bus}", row.bill, bill)
        incentives += paid
    yield from compared("the incentives", outcome.incentive_cost, incentives)
    yield from compared("the bills", outcome.bills, sum(row.bill for row in outcome.buses))


def _limit_faults(
    case: CommitmentCase, study: TariffStudy, outcome: Outcome, request: Optimisation
) -> Iterator[str]:
    clock, is_incentive = Clock(case, study.groups), request.kind == "emergency"
    least, most = (
        clock.by_period(limit, 0.0) for limit in (request.min_per_mwh, request.max_per_mwh)
    )
    chosen = {row.bus for row in outcome.programme.buses}
    for row, base in zip(outcome.buses, Terms(case).load_mw.tolist(), strict=True):
        if request.scope == "nodal" and row.bus not in chosen:
            continue
        for at, rate in enumerate(row.incentive_per_mwh if is_incentive else row.tariff_per_mwh):
            applies = not is_incentive or clock.groups[at] in request.groups
            low, high = (least[at], most[at]) if applies else (0, 0)
            if not low - _TOLERANCE_PER_MWH <= rate <= high + _TOLERANCE_PER_MWH:
                yield f"the rate at bus {row.bus} is outside its limits in period {at + 1}"
        if not is_incentive and request.max_bill_rise is not None:
            allowed = (1 + request.max_bill_rise) * study.base_tariff_per_mwh + _TOLERANCE_PER_MWH
            if _charged(case, row, base) > allowed * case.hours * sum(max(mw, 0) for mw in base):
                yield f"the bill of bus {row.bus} rises by more than it may"


def _claim_faults(outcome: Outcome) -> Iterator[str]:
    if (optimum := outcome.optimum) is None:
        yield "there is none"
    elif abs(optimum.checked_cost - optimum.claimed_cost) > optimum.tolerance:
        yield f"it is {optimum.claimed_cost:.6f}, but the rates cost {optimum.checked_cost:.6f}"


def _charged(case: CommitmentCase, row: BusOutcome, load: list[float]) -> float:
    return case.hours * sum(
        tariff * max(mw, 0) for tariff, mw in zip(row.tariff_per_mwh, load, strict=True)
    )
