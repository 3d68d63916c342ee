"""Successive linearisation: solve, run the AC flow, take new tangents, and repeat."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Profile
from flexclear.core.arrays import Complexes, Floats
from flexclear.core.errors import EngineError
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.powerflow.state import FAR_FROM_COLLAPSE_PU
from flexclear.flex.engine.optimiser import candidates
from flexclear.flex.engine.optimiser.book import Book, Product, build_book
from flexclear.flex.engine.optimiser.gaps import first_order_gap, relative_gap
from flexclear.flex.engine.optimiser.large_grid import LargeGridLinearisation
from flexclear.flex.engine.optimiser.linearisation import PRECISION, Linearisation
from flexclear.flex.engine.optimiser.model import Plan, Region
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network
from flexclear.flex.engine.optimiser.shortlist import Shortlist, is_worth_shortlisting
from flexclear.flex.engine.optimiser.traces import TraceGuard

MAX_ROUNDS = 60
_FREE_ROUNDS = 6
_DRAFT_ROUNDS = 3  # at most, while a shortlist still grows
_SHRINK = 0.6
_SMALL_STEP = 0.01
_WIDEST_GAP = 0.004  # with which a small case that the trust region stopped counts as converged
_MAX_CHOICES = 10
_RESCUE_ATTEMPTS = 3
_FAR_OUT = 30.0  # points past a limit, beyond which a tangent says little about the limit itself
_BISECTIONS, _SMALL_MVA = 12, 0.1  # once the way has been halved down to this length
_FALLBACK_SHARES = (1.0, 0.99, 0.95, 0.9, 0.75, 0.5, 0.25, 0.0)
_STILL = 1e-10  # MVA


@dataclass(frozen=True)
class Optimum:
    book: Book
    plan: Plan
    flows: dict[int, Flow]
    """With the plan applied, for each period in which the book can change anything."""
    rounds: int = 0
    gap: float = 0.0
    converged: bool = True

    def after(self, network: Network) -> list[Flow | None]:
        return [self.flows.get(period, flow) for period, flow in enumerate(network.before)]


class _BeyondRescueError(Exception):
    """The schedule's flow diverges in this period, and no purchase changes that."""

    def __init__(self, period: int) -> None:
        self.period = period


def optimise(
    network: Network,
    blocks: Sequence[Block],
    product: Product,
    options: ClearingOptions,
    on_round: Callable[[int], None],
    profiles: Sequence[Profile] = (),
) -> Optimum:
    deadline = time.monotonic() + options.time_limit_seconds
    blocks = [block for block in blocks if network.is_live(block.period - 1, block.bus)]
    alternatives, least = candidates.alternatives_of(profiles, network), options.min_effectiveness
    offered = [*blocks, *candidates.as_blocks(alternatives)]
    anchors = {
        period: anchor
        for period in network.coming
        if (anchor := network.before[period] or candidates.rescue(network, period, offered))
    }
    while True:  # each pass closes one more period, or returns
        closed = set(range(network.period_count)) - anchors.keys()
        usable = list(candidates.eligible(network, blocks, anchors, least))
        whole = candidates.eligible_alternatives(network, alternatives, anchors, least)
        book = build_book(usable, whole, network, closed, product)
        if not book.members:
            return Optimum(book, Plan.of_nothing(), {})
        reachable = {period: anchors[period] for period in np.unique(book.site_period).tolist()}
        try:
            search = _Search(network, book, reachable, options.least_effect, on_round)
            return search.run(options.gap, deadline)
        except _BeyondRescueError as lost:
            del anchors[lost.period]


class _Search:
    def __init__(
        self,
        network: Network,
        book: Book,
        anchors: dict[int, Flow],
        least_effect: float,
        on_round: Callable[[int], None],
    ) -> None:
        self.network, self.book, self.anchors, self.on_round = network, book, anchors, on_round
        self.flows = dict(anchors)
        kind = LargeGridLinearisation if network.is_large else Linearisation
        self.linearisation = kind(network, book, least_effect)
        self.whole = Region(
            (np.zeros_like(book.quantity_mw), book.quantity_mw),
            (np.zeros_like(book.slot_cap_mw), book.slot_cap_mw),
        )
        self.shortlist: Shortlist | None = None
        if is_worth_shortlisting(network, book):
            self.linearisation.update(anchors, forget=True)
            self.shortlist = Shortlist(network, book, anchors, self.linearisation.cuts(self.whole))
        self.last_plan: Plan | None = None
        self.guard = TraceGuard(book)
        self.divergences: Counter[int] = Counter()
        self.rounds, self.out_of_time = 0, False

    def run(self, gap: float, deadline: float) -> Optimum:
        whole = self.whole
        if self.book.is_lumpy:
            quarter = (deadline - time.monotonic()) / 4
            relaxed = self._settle(whole, deadline - 3 * quarter)
            self.guard.prepare_choice(relaxed.plan if relaxed else None)
            chosen = self._choose_blocks(whole, gap, deadline - quarter)
            best = chosen or self._round_down(whole, relaxed, deadline)
            if chosen and self.shortlist:  # the MILP's gap is only that among the listed blocks
                beyond = relative_gap(chosen.plan, relaxed.plan) if relaxed else 1.0
                best = replace(chosen, gap=max(chosen.gap, beyond))
        else:
            best = self._settle(whole, deadline)
        if (best := best or self._scale_back()) is None:
            cause = "time limit" if self.out_of_time else "limit on rounds"
            raise EngineError(
                f"no purchase that is safe on the AC grid was found within the {cause}"
            )
        gap = 1.0 if self.linearisation.is_fenced else best.gap
        return replace(best, rounds=self.rounds, gap=gap)

    def _choose_blocks(self, whole: Region, gap: float, deadline: float) -> Optimum | None:
        """Let a MILP choose among blocks with a minimum or fee, and settle each choice by LPs.

        Settling the relaxation has already found the limits that matter, so few MILPs are needed.
        """
        best: Optimum | None = None
        choices: set[bytes] = set()
        choosing = replace(whole, chooses=True)
        for attempt in range(_MAX_CHOICES):
            try:  # half of the time is kept for settling the choice
                halfway = (time.monotonic() + deadline) / 2
                plan = self._solve(
                    self._listed(choosing), gap, halfway, forget=attempt < _FREE_ROUNDS
                )
            except OutOfTimeError:
                self.out_of_time = True
                break
            if plan is None:
                self._retreat()
                continue
            bounds = self.book.bounds(self.book.taken(plan.activation_mw, 0.5), plan.activation_mw)
            repeated = bounds[1].tobytes() in choices
            choices.add(bounds[1].tobytes())
            if best is None or (_is_better(plan, best.plan, gap) and not repeated):
                self._go_to(plan)
                if (found := self._settle(replace(whole, activation_mw=bounds), deadline)) is None:
                    continue
                best = min(found, best or found, key=_merit)
                surprised = _is_better(plan, found.plan, gap) or _is_better(found.plan, plan, gap)
                if surprised and plan.gap <= gap:
                    continue
            converged = best.converged and plan.gap <= gap + 1e-9
            return replace(best, gap=max(best.gap, plan.gap), converged=converged)
        return best and replace(best, gap=1.0, converged=False)

    def _round_down(
        self, whole: Region, relaxed: Optimum | None, deadline: float
    ) -> Optimum | None:
        """Failing a MILP's choice, take the minimums that the relaxation met, or else none."""
        met = [self.book.taken(relaxed.plan.activation_mw, 1 - 1e-6)] if relaxed else []
        activation = relaxed.plan.activation_mw if relaxed else whole.activation_mw[0]
        for taken in (*met, self.book.min_quantity_mw == 0):
            bounds = self.book.bounds(taken, activation)
            if found := self._settle(replace(whole, activation_mw=bounds), deadline):
                return replace(found, gap=1.0, converged=False)
        return None

    def _scale_back(self) -> Optimum | None:
        """As much of the last plan's divisible blocks as is safe, which may be none of them."""
        if (last := self.last_plan) is None:
            return None
        book = self.book
        for share in _FALLBACK_SHARES if self.guard.accepts(last) else (0.0,):
            kept = share * (book.min_quantity_mw == 0)
            activation, payback = kept * last.activation_mw, kept[book.slot_offer] * last.payback_mw
            plan = replace(
                last,
                activation_mw=activation,
                payback_mw=payback,
                cost_per_hour=book.cost_per_hour(activation),
            )
            with suppress(_BeyondRescueError):
                if self._go_to(plan) and self._is_safe():
                    return Optimum(book, plan, dict(self.flows), gap=1.0, converged=False)
        return None

    def _settle(self, region: Region, deadline: float) -> Optimum | None:
        """Solve LPs until the AC flow bears one out and new tangents no longer change it.

        Where many plans are about equally good, the LP jumps between them for ever. So after a few
        rounds each step is confined to a shrinking share of the region.
        """
        previous: Plan | None = None
        safest: Optimum | None = None
        step, reached, is_draft = 1.0, True, True
        for number in range(MAX_ROUNDS):
            step *= _SHRINK if number >= _FREE_ROUNDS and reached else 1.0
            near = _near(region, previous, step) if previous else region
            try:
                plan = self._solve(
                    self._listed(near, previous, number),
                    0.0,
                    deadline,
                    forget=True,
                    is_draft=is_draft,
                )
            except OutOfTimeError:
                self.out_of_time = True
                break
            if plan is None:
                if previous and step < 1:
                    step *= 4 / _SHRINK
                elif region.activation_mw[0].any():  # the chosen minimums do not fit the grid
                    break
                else:
                    self._retreat()
                continue
            grew = self.shortlist and self.shortlist.extend(plan, region, number, self.guard)
            reached = self._go_to(plan)
            is_final = not is_draft or (plan.violation <= PRECISION and self.guard.accepts(plan))
            if reached and is_final and self._is_safe():
                found = Optimum(self.book, plan, dict(self.flows))
                safest = min(safest or found, found, key=_merit)
                is_settled = step < _SMALL_STEP or (not grew and self._has_settled(previous, plan))
                if is_settled and self._as_planned(plan):
                    gap = first_order_gap(self.book, plan, region) if step < 1 else 0.0
                    is_close = gap <= _WIDEST_GAP or self.network.is_large or bool(self.shortlist)
                    return replace(found, gap=gap, converged=is_close)
            previous, is_draft = plan, bool(grew) and number < _DRAFT_ROUNDS
        return safest and replace(safest, gap=1.0, converged=False)

    def _solve(
        self, region: Region, gap: float, deadline: float, forget: bool, is_draft: bool = False
    ) -> Plan | None:
        self.rounds += 1
        self.on_round(self.rounds)
        self.linearisation.update(self.flows, forget)
        plan = self.guard.best_plan(
            self.linearisation.cuts(region), region, gap, deadline, is_draft
        )
        falls_short = plan is not None and plan.violation > PRECISION
        if falls_short and not is_draft and self.linearisation.raise_excess_price():
            plan = self.guard.best_plan(
                self.linearisation.cuts(region), region, gap, deadline, False
            )
        self.last_plan = plan or self.last_plan
        if plan and plan.violation > PRECISION:
            self.linearisation.falls_short = True
        return plan

    def _listed(self, region: Region, last: Plan | None = None, number: int = 0) -> Region:
        return self.shortlist.confine(region, last, number) if self.shortlist else region

    def _retreat(self) -> None:
        """Go halfway back: tangents taken far from the schedule can rule out everything."""
        self.linearisation.uses_secants = True
        self._move({p: (flow.added + self.anchors[p].added) / 2 for p, flow in self.flows.items()})

    def _added(self, plan: Plan) -> dict[int, Complexes]:
        book = self.book
        added = np.zeros((self.network.period_count, self.network.node_count), complex)
        added[book.site_period, book.site_node] = book.injections(
            plan.activation_mw, plan.payback_mw
        )
        return {period: added[period] for period in self.flows}

    def _go_to(self, plan: Plan) -> bool:
        if reached := self._move(self._added(plan)):
            self.guard.follow(plan)
        return reached

    def _move(self, targets: dict[int, Complexes]) -> bool:
        """Go to the targets, or as near as tangents are of any use. True if all were reached."""
        moved = [
            p for p, mva in targets.items() if np.abs(mva - self.flows[p].added).max() > _STILL
        ]
        flows, reached = self.network.each(lambda p: self._flow(p, targets[p]), moved), True
        for period, flow in zip(moved, flows, strict=True):
            target = targets[period]
            if flow is None or self._breach(period, flow) > _FAR_OUT:
                reached, flow = False, self._approach(period, target, diverges=flow is None)
            self.flows[period] = flow
        return reached

    def _approach(self, period: int, target: Complexes, diverges: bool) -> Flow:
        """Bisect the way from the anchor for a flow that converges and just breaks a limit."""
        self.divergences[period] += diverges
        if self.network.before[period] is None and self.divergences[period] > _RESCUE_ATTEMPTS:
            raise _BeyondRescueError(period)
        near = self.anchors[period]
        # A bid may be many orders of magnitude larger than the grid can take.
        halvings = math.log2(max(np.abs(target - near.added).sum() / _SMALL_MVA, 1.0))
        for _ in range(_BISECTIONS + math.ceil(halvings)):
            middle = (near.added + target) / 2
            flow = self._flow(period, middle)
            if flow is None or self._breach(period, flow) > _FAR_OUT:
                target = middle
            elif self._breach(period, near := flow) > _FAR_OUT / 10:
                return near
        self.linearisation.fence(period, near, self.anchors[period])
        return near

    def _flow(self, period: int, added: Complexes) -> Flow | None:
        def is_robust(flow: Flow) -> bool:
            return bool(np.abs(flow.point.voltage).min() > FAR_FROM_COLLAPSE_PU)

        last = self.flows[period]
        flow = self.network.flow(period, added, last) if is_robust(last) else None
        if flow and (is_robust(flow) or last is self.anchors[period]):
            return flow
        return self.network.flow(period, added, self.anchors[period])

    def _breach(self, period: int, flow: Flow) -> float:
        return self.linearisation.strayed(period, flow)

    def _is_safe(self) -> bool:
        ceiling, slack = self.linearisation.ceiling, self.linearisation.precision
        return all((f.excess <= ceiling[p] + slack).all() for p, f in self.flows.items())

    def _as_planned(self, plan: Plan) -> bool:
        return all(self.linearisation.is_borne_out(plan, *item) for item in self.flows.items())

    def _has_settled(self, previous: Plan | None, plan: Plan) -> bool:
        """Whether new tangents at the previous answer left its worth unchanged."""
        if previous is None:
            return not plan.activation_mw.any()
        share = 1e-3 if self.network.is_large or self.shortlist else 1e-5
        return math.isclose(
            plan.cost_per_hour, previous.cost_per_hour, rel_tol=share, abs_tol=1e-6
        ) and math.isclose(plan.violation, previous.violation, rel_tol=share, abs_tol=TOLERANCE)


def _near(region: Region, plan: Plan, step: float) -> Region:
    """A trust region. A bid that is far larger than anything in the plan moves no faster."""
    largest = 2 * plan.activation_mw.max() if step < 1 and plan.activation_mw.any() else np.inf

    def narrowed(bounds: tuple[Floats, Floats], here: Floats) -> tuple[Floats, Floats]:
        reach = step * np.minimum(bounds[1], largest)
        return np.clip(here - reach, *bounds), np.clip(here + reach, *bounds)

    return Region(
        narrowed(region.activation_mw, plan.activation_mw),
        narrowed(region.payback_mw, plan.payback_mw),
    )


def _is_better(plan: Plan, other: Plan, gap: float) -> bool:
    """By more than the gap."""
    relief = other.violation - plan.violation
    if abs(relief) > TOLERANCE + gap * other.violation:
        return relief > 0
    saving = other.cost_per_hour - plan.cost_per_hour
    return saving > max(gap, 1e-5) * abs(other.cost_per_hour) + 1e-6


def _merit(optimum: Optimum) -> tuple[float, float]:
    violation = sum(flow.excess[flow.broken].sum() for flow in optimum.flows.values())
    return round(violation, 3), optimum.plan.cost_per_hour
