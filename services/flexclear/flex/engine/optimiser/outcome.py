"""From the optimiser's arrays to awards that name blocks."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from flexclear.contracts.common import SolverReport
from flexclear.contracts.flex.clearing import Activation, Outcome, Payback, PeriodSummary, Profile
from flexclear.core.money import payment
from flexclear.core.powerflow.state import Floats
from flexclear.core.solver import solver_options, solver_version
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum
from flexclear.flex.engine.optimiser.valuation import Valuation

_DECIMALS = 8
_DUST_MW = 1e-7  # the solver's tolerance: anything smaller is zero


def describe(case: FlexCase, input_hash: str, network: Network, optimum: Optimum) -> Outcome:
    activations, paybacks = _awards(optimum, case.horizon.period_hours)
    after = [optimum.flows.get(period, flow) for period, flow in enumerate(network.before)]
    remaining = network.violations(after)
    valuation = Valuation(network, optimum, after)
    loadings, voltages = (
        [_by_element(flows, field, size) for flows in (network.before, after)]
        for field, size in (
            ("loading_percent", len(network.branches)),
            ("vm_pu", len(network.buses)),
        )
    )
    return Outcome(
        status="partial" if remaining else "cleared",
        cost=sum((activation.amount for activation in activations), Decimal(0)),
        activations=activations,
        paybacks=paybacks,
        rejections=valuation.rejections(case.blocks, {a.block: a.mw for a in activations}),
        congestions=network.violations(network.before),
        remaining=remaining,
        periods=list(_summaries(loadings, voltages)),
        input_hash=input_hash,
        solver=SolverReport(
            name=solver_version(),
            options={
                **solver_options(case.options.gap),
                "time_limit": case.options.time_limit_seconds,
            },
            gap=optimum.gap,
            rounds=optimum.rounds,
            converged=optimum.converged,
        ),
        loadings_percent=_profiles(network.branches, *loadings),
        voltages_pu=_profiles([("bus", bus) for bus in network.buses], *voltages),
        marginal_values=list(valuation.marginal_values()),
    )


def _awards(optimum: Optimum, hours: float) -> tuple[list[Activation], list[Payback]]:
    """Each offer's activation and payback, shared among its blocks pro rata."""
    book, plan = optimum.book, optimum.plan
    landings = defaultdict(list)
    for slot in np.flatnonzero(plan.payback_mw):
        landings[book.slot_offer[slot]].append((book.slot_period[slot] + 1, plan.payback_mw[slot]))
    activations, paybacks = [], []
    for offer in np.flatnonzero(plan.activation_mw > _DUST_MW):
        for block in book.members[offer]:
            share = block.quantity_mw / book.quantity_mw[offer]
            mw = round(float(share * plan.activation_mw[offer]), _DECIMALS)
            mw = block.quantity_mw if mw > block.quantity_mw - _DUST_MW else mw
            if not mw:
                continue
            mw = max(mw, block.min_quantity_mw)
            activations.append(
                Activation(
                    block=block.id,
                    aggregator=block.aggregator,
                    bus=block.bus,
                    period=block.period,
                    direction=block.direction,
                    mw=mw,
                    price_per_mwh=block.price_per_mwh,
                    amount=payment(mw, hours, block.price_per_mwh),
                )
            )
            paybacks += [
                Payback(block=block.id, period=period, mw=part)
                for period, whole in landings[offer]
                if (part := round(float(share * whole), _DECIMALS))
            ]
    activations.sort(key=lambda activation: (activation.period, activation.block))
    return activations, sorted(paybacks, key=lambda payback: (payback.period, payback.block))


def _by_element(flows: list[Flow | None], field: str, size: int) -> Floats:
    """A quantity by element and period."""
    unknown = np.full(size, np.nan)
    by_period = [getattr(flow.point.state, field) if flow else unknown for flow in flows]
    return np.array(by_period).T.round(7)


def _listed(values: Floats) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def _profiles(keys: list[tuple[str, int]], before: Floats, after: Floats) -> list[Profile]:
    return [
        Profile(element=element, index=index, before=_listed(old), after=_listed(new))
        for (element, index), old, new in zip(keys, before, after, strict=True)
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
