"""Choosing one period's options, so that a share of its scenarios can be made safe.

The worst scenarios are given up, as far as the share allows. Options are sized for the worst of the
rest. If that leaves another one unsafe, they are sized again for both, and so on.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Reason
from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.errors import EngineError
from flexclear.flex.engine.optimiser.awards import shares
from flexclear.flex.engine.optimiser.book import unit_injection
from flexclear.flex.engine.optimiser.network import SIGN, TOLERANCE, Network
from flexclear.flex.engine.optimiser.payback_room import TightWindows
from flexclear.flex.engine.optimiser.scenario_flows import ScenarioFlows
from flexclear.flex.engine.optimiser.search import Optimum, optimise

MAX_STRESS_TESTS = 12
_ROUNDING = 1e-9
_PARTS = (0.5, 0.25, 0.75)

Dispatch = Mapping[str, float]
"""MW by block."""


@dataclass(frozen=True)
class Hedge:
    """One period's options."""

    probability: float
    safe_share: float
    dispatches: dict[int, Dispatch]
    """By the scenario that each was sized for."""
    safe: set[int]
    """Those of these scenarios that their dispatch makes safe."""
    reasons: dict[str, Reason]
    """For each block, if it is left out."""
    searches: list[Optimum]
    is_cut_short: bool = False
    """Whether a search ended without an answer."""

    @property
    def reserved_mw(self) -> dict[str, float]:
        most: dict[str, float] = defaultdict(float)
        for dispatch in self.dispatches.values():
            most |= {name: max(mw, most[name]) for name, mw in dispatch.items()}
        return dict(most)

    @property
    def limits(self) -> Integers:
        """Those that the options were sized for."""
        cuts = [search.plan.cuts.limit for search in self.searches]
        return np.unique(np.concatenate([np.zeros(0, np.intp), *cuts]))


@dataclass(frozen=True)
class Exposure:
    """One period's scenarios, with the firm awards in the schedule."""

    flows: ScenarioFlows
    period: int
    added: Complexes

    def severity(self) -> Floats:
        everyone = np.arange(len(self.flows.probabilities))
        return self.flows.severity(self.period, everyone, self.added)

    def unsafe(self, congested: Flags, blocks: Sequence[Block], tried: Sequence[Dispatch]) -> Flags:
        """The scenarios that no dispatch mends, of those given and some plain ones of `blocks`."""
        unsafe = congested.copy()
        for dispatch in (*tried, *_plain_dispatches(blocks)):
            added = self.added.copy()
            for block in blocks:
                node = self.flows.network.node_of[block.bus]
                added[node] += dispatch.get(block.id, 0.0) * unit_injection(block)
            unsafe[unsafe] = (
                self.flows.severity(self.period, np.flatnonzero(unsafe), added) > TOLERANCE
            )
        return unsafe


def hedge(
    exposure: Exposure,
    offered: Sequence[Block],
    held: Sequence[Block],
    tight: TightWindows,
    share: float,
    options: Callable[[], ClearingOptions],
) -> Hedge:
    """`held` options cost nothing more. `options` gives those for a search, with its time."""
    weights, severity = exposure.flows.probabilities, exposure.severity()
    congested = severity > TOLERANCE
    probability, wanted = float(weights[congested].sum()), _wanted(severity, weights, share)
    unsafe = exposure.unsafe(congested, held, [])
    reasons: dict[str, Reason] = {block.id: "no_effect" for block in offered}
    best = Hedge(probability, 1 - float(weights[unsafe].sum()), {}, set(), reasons, [])
    hours = exposure.flows.network.day.horizon.period_hours
    priced = [_priced(block, probability * hours, block.reservation_fee) for block in offered]
    priced += [_priced(block, 0.0, 0.0) for block in held]
    tests: list[int] = []
    while offered and best.safe_share < share - _ROUNDING and len(tests) < MAX_STRESS_TESTS:
        if not (untried := [at for at in wanted[unsafe[wanted]].tolist() if at not in tests]):
            break
        tests.append(_next_test(untried, tests, best))
        # Each scenario is followed by its own copy of the periods in which payback may lack room.
        scenarios = (exposure.flows.setting(exposure.period, at, exposure.added) for at in tests)
        settings = [setting for own in scenarios for setting in (own, *tight.settings)]
        network = exposure.flows.network.under(settings, firm_every=1 + len(tight.settings))
        blocks = [tight.placed(b, period + 1) for period in sorted(network.firm) for b in priced]
        try:
            optimum = optimise(network, blocks, "option", options(), lambda _: None)
        except EngineError:  # the firm awards and the options so far are still good
            return replace(best, is_cut_short=True)
        best = _sized(
            best, network, optimum, tests, priced[: len(offered)], tight, options().least_effect
        )
        usable = [*held, *cut_to(offered, best.reserved_mw)]
        unsafe = exposure.unsafe(congested, usable, list(best.dispatches.values()))
        best = replace(best, safe_share=1 - float(weights[unsafe].sum()))
    return best


def _wanted(severity: Floats, weights: Floats, share: float) -> Integers:
    """The mildest scenarios that make up the share, worst first."""
    order = np.argsort(severity, kind="stable")
    order = order[weights[order] > 0]
    return order[: np.searchsorted(np.cumsum(weights[order]), share - _ROUNDING) + 1][::-1]


def _next_test(untried: Sequence[int], tests: Sequence[int], best: Hedge) -> int:
    """The worst, but after one that the bids cannot mend its neighbours are no better."""
    return untried[len(untried) // 2 if tests and tests[-1] not in best.safe else 0]


def _priced(block: Block, weight: float, fee: float | None) -> Block:
    """At its expected cost per MW."""
    price = weight * block.option_price_per_mwh
    terms = {"price_per_mwh": price, "reservation_fee": fee}
    return block.model_copy(update=terms)


def _sized(
    last: Hedge,
    network: Network,
    optimum: Optimum,
    tests: list[int],
    offered: Sequence[Block],
    tight: TightWindows,
    least_effect: float,
) -> Hedge:
    scenarios = dict(zip(sorted(network.firm), tests, strict=True))
    dispatches: dict[int, dict[str, float]] = {at: {} for at in tests}
    for _, block, mw in shares(optimum):
        dispatches[scenarios[block.period - 1]][block.id] = mw
    after, reasons = optimum.after(network), dict(last.reasons)
    safe = {
        at for period, at in scenarios.items() if (flow := after[period]) and not len(flow.broken)
    }
    costs = {b.id: b.price_per_mwh + (b.reservation_fee or 0.0) / b.quantity_mw for b in offered}
    dearest = max((costs.get(n, 0.0) for own in dispatches.values() for n in own), default=0.0)
    if flow := network.before[max(scenarios)]:
        nodes = [network.node_of[block.bus] for block in offered]
        effects = (network.relief(flow)[:, nodes].conj() * [*map(unit_injection, offered)]).real
        for at in np.flatnonzero(effects.max(axis=0, initial=0.0) >= least_effect).tolist():
            name = offered[at].id
            is_wanted = len(safe) < len(tests) or costs[name] < dearest
            reasons[name] = "no_payback_room" if is_wanted and name in tight.places else "too_dear"
    searches = [*last.searches, optimum]
    return replace(
        last, dispatches=dict(dispatches.items()), safe=safe, reasons=reasons, searches=searches
    )


def cut_to(blocks: Sequence[Block], mw: Dispatch) -> list[Block]:
    return [b.model_copy(update={"quantity_mw": mw[b.id]}) for b in blocks if b.id in mw]


def _plain_dispatches(blocks: Sequence[Block]) -> Iterator[Dispatch]:
    """All of one direction, or the same part of each of its blocks."""
    for direction in SIGN:
        own = [block for block in blocks if block.direction == direction]
        for part in (1.0, *_PARTS) if own else ():
            mw = {block.id: part * block.quantity_mw for block in own}
            yield {block.id: mw[block.id] for block in own if mw[block.id] >= block.min_quantity_mw}
