"""A clearing's answer, as it goes to the verifier."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.contracts.flex.clearing import (
    ElementDay,
    Outcome,
    PeriodSummary,
    Profile,
    ProfileOutcome,
    Rejection,
)
from flexclear.core.arrays import Floats
from flexclear.core.optimisation.solver import solver_options, solver_version
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.optimiser.awards import firm_awards, profile_orders
from flexclear.flex.engine.optimiser.cover import Options
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.reasons import Reasons
from flexclear.flex.engine.optimiser.search import Optimum
from flexclear.flex.engine.optimiser.valuation import Valuation
from flexclear.flex.engine.optimiser.violations import Violations


def describe(case: FlexCase, network: Network, firm: Optimum, options: Options) -> Outcome:
    activations, paybacks = firm_awards(firm, case.horizon.period_hours)
    after, violations = firm.after(network), Violations(network)
    remaining, valuation = violations.of(after), Valuation(network, firm, after)
    why = Reasons(network, firm, after, valuation, case.options.least_effect)
    reasons = why.of_blocks(case.blocks, {a.block: a.mw for a in activations})
    reasons |= {n: r for n, r in options.reasons.items() if reasons.get(n) == "not_called_for"}
    awarded = {a.block for a in activations} | {r.block for r in options.reservations}
    shares = [period.safe_share for period in options.cover.options] if options.cover else []
    falls_short = min(shares, default=1.0) < round(case.safe_share, 9) or any(
        violation.period - 1 in network.firm for violation in remaining
    )
    ordered = profile_orders(firm)
    profiles = [ordered.get(bid.id) or _passed_over(bid, why) for bid in case.profiles]
    amounts = [a.amount for a in activations] + [p.amount for p in profiles]
    amounts += [r.fee for r in options.reservations]
    searches = [firm, *options.searches]
    loadings, voltages = (
        [_by_element(flows, field, size) for flows in (network.before, after)]
        for field, size in (
            ("loading_percent", len(network.branches)),
            ("vm_pu", len(network.buses)),
        )
    )
    return Outcome(
        status="partial" if falls_short else "cleared",
        cost=sum(amounts, Decimal(0)),
        activations=activations,
        paybacks=paybacks,
        profiles=profiles,
        reservations=options.reservations,
        cover=options.cover,
        rejections=[
            Rejection(block=b.id, reason=reasons[b.id]) for b in case.blocks if b.id not in awarded
        ],
        congestions=violations.of(network.before),
        remaining=remaining,
        periods=list(_summaries(loadings, voltages)),
        input_hash=case.input_hash,
        solver=SolverReport(
            name=solver_version(),
            options={
                **solver_options(case.options.gap),
                "time_limit": case.options.time_limit_seconds,
            },
            gap=1.0 if options.is_cut_short else max(search.gap for search in searches),
            rounds=sum(search.rounds for search in searches),
            converged=all(search.converged for search in searches) and not options.is_cut_short,
            flexclear_version=FLEXCLEAR_VERSION,
        ),
        certificate=list(valuation.certificate()),
        loadings_percent=_element_days(network.branches, *loadings),
        voltages_pu=_element_days([("bus", bus) for bus in network.buses], *voltages),
        marginal_values=list(valuation.marginal_values()),
        needs=[need for p in sorted(network.firm) for need in network.needs(p, after[p])],
    )


def _passed_over(profile: Profile, why: Reasons) -> ProfileOutcome:
    return ProfileOutcome(
        profile=profile.id,
        aggregator=profile.aggregator,
        option=None,
        factor=0,
        amount=0,
        moves=[],
        reason=why.of_profile(profile),
    )


def _by_element(flows: list[Flow | None], field: str, size: int) -> Floats:
    """A quantity by element and period."""
    unknown = np.full(size, np.nan)
    by_period = [getattr(flow.point.state, field) if flow else unknown for flow in flows]
    return np.array(by_period).T.round(7)


def _listed(values: Floats) -> Any:
    """As nested lists, with None for NaN."""
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return cells.tolist()


def _element_days(keys: list[tuple[str, int]], before: Floats, after: Floats) -> list[ElementDay]:
    return [
        ElementDay(element=element, index=index, before=old, after=new)
        for (element, index), old, new in zip(keys, _listed(before), _listed(after), strict=True)
    ]


def _summaries(loadings: list[Floats], voltages: list[Floats]) -> Iterator[PeriodSummary]:
    extremes = {
        pattern.format(moment): _listed(extreme.reduce(values, axis=0, initial=np.nan))
        for pattern, extreme, pair in (
            ("max_loading_{}_percent", np.fmax, loadings),
            ("min_vm_{}_pu", np.fmin, voltages),
            ("max_vm_{}_pu", np.fmax, voltages),
        )
        for moment, values in zip(("before", "after"), pair, strict=True)
    }
    for period in range(voltages[0].shape[1]):
        yield PeriodSummary(period=period + 1, **{k: v[period] for k, v in extremes.items()})
