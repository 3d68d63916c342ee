"""The second stage of a clearing: options on top of the firm awards, and the risk that is left."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.contracts.flex.clearing import (
    Activation,
    Block,
    ClearingOptions,
    Cover,
    Move,
    Payback,
    PeriodCover,
    Reason,
    RemainingRisk,
    Reservation,
    StressTest,
)
from flexclear.core.arrays import Complexes, Flags
from flexclear.core.money import payment
from flexclear.core.progress import Progress
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.optimiser.book import unit_injection
from flexclear.flex.engine.optimiser.network import TOLERANCE, Network
from flexclear.flex.engine.optimiser.payback_room import PaybackRoom
from flexclear.flex.engine.optimiser.reservation import Exposure, Hedge, cut_to, hedge
from flexclear.flex.engine.optimiser.scenario_flows import ScenarioFlows
from flexclear.flex.engine.optimiser.search import Optimum
from flexclear.flex.engine.optimiser.violations import Violations
from flexclear.flex.engine.products.options.remainder import remainder

_LEAST_SECONDS = 5.0


@dataclass(frozen=True)
class Options:
    reservations: list[Reservation] = field(default_factory=list)
    cover: Cover | None = None
    reasons: dict[str, Reason] = field(default_factory=dict)
    searches: list[Optimum] = field(default_factory=list)
    is_cut_short: bool = False


def reserve_options(
    case: FlexCase,
    network: Network,
    activations: Sequence[Activation],
    paybacks: Sequence[Payback],
    moves: Sequence[Move],
    deadline: float,
    progress: Progress,
) -> Options:
    if (uncertainty := case.uncertainty) is None:
        return Options()
    added = _firm_injections(case, network, activations, paybacks)
    for move in moves:
        added[move.period - 1, network.node_of[move.bus]] += move.injection_mw
    offered, reasons = _offered(case, activations, paybacks)
    sizing = ScenarioFlows(network, uncertainty.scenarios, uncertainty.sites)
    periods = [period for period in network.coming if period + 1 in case.option_periods]
    hedges: dict[int, Hedge] = {}

    def share_of_time() -> ClearingOptions:
        seconds = max((deadline - time.monotonic()) / (len(periods) - len(hedges)), _LEAST_SECONDS)
        return case.options.model_copy(update={"time_limit_seconds": seconds})

    room = PaybackRoom(network, added)
    elsewhere = [b for b in case.held_options if b.period - 1 in {*network.coming} - {*periods}]
    room.book(elsewhere if periods else [], np.zeros(0, np.intp))

    def turn(period: int) -> tuple[bool, float]:
        """Held options have the first claim on room for payback, and narrow windows the next."""
        widths = [len(window) for bid in _in(period, offered) if (window := room.window(bid))]
        return not _in(period, case.held_options), min(widths, default=np.inf)

    for period in sorted(periods, key=turn):
        progress("reserving options", 0.5 + 0.15 * len(hedges) / len(periods))
        bids, held = (_in(period, blocks) for blocks in (offered, case.held_options))
        exposure, tight = Exposure(sizing, period, added[period]), room.tight_windows(bids + held)
        hedges[period] = found = hedge(exposure, bids, held, tight, case.safe_share, share_of_time)
        reasons |= found.reasons
        if len(hedges) < len(periods):
            room.book([*held, *cut_to(bids, found.reserved_mw)], found.limits)
    hedges = dict(sorted(hedges.items()))
    progress("measuring the risk", 0.65)
    mw = {name: mw for found in hedges.values() for name, mw in found.reserved_mw.items()}
    reserved = cut_to(offered, mw)
    fresh = uncertainty.fresh and ScenarioFlows(network, uncertainty.fresh, uncertainty.sites)
    dark = {violation.period - 1 for violation in Violations(network).unsupplied}

    def risk(period: int) -> RemainingRisk:
        if period in dark:
            return RemainingRisk(period=period + 1, before=1, after_firm=1, remaining=1)
        usable = _in(period, [*case.held_options, *reserved])
        return _risk(Exposure(fresh or sizing, period, added[period]), usable, hedges.get(period))

    hours = case.horizon.period_hours
    cover = Cover(
        options=[_summary(p, found, _in(p, reserved), hours) for p, found in hedges.items()],
        stress_tests=[
            StressTest(period=period + 1, scenario=at + 1, dispatch=dispatch, safe=at in found.safe)
            for period, found in hedges.items()
            for at, dispatch in found.dispatches.items()
        ],
        risks=list(on_all_cores(risk, network.coming)),
        fresh=fresh is not None,
    )
    reservations = sorted(map(_reservation, reserved), key=lambda r: (r.period, r.block))
    searches = [search for found in hedges.values() for search in found.searches]
    is_cut_short = any(found.is_cut_short for found in hedges.values())
    return Options(reservations, cover, reasons, searches, is_cut_short)


def _in(period: int, blocks: Sequence[Block]) -> list[Block]:
    return [block for block in blocks if block.period == period + 1]


def _firm_injections(
    case: FlexCase, network: Network, activations: Sequence[Activation], paybacks: Sequence[Payback]
) -> Complexes:
    """By period and node."""
    blocks = {block.id: block for block in case.blocks}
    added = np.zeros((network.period_count, network.node_count), complex)
    for sign, moves in ((1, activations), (-1, paybacks)):
        for move in moves:
            block = blocks[move.block]
            added[move.period - 1, network.node_of[block.bus]] += (
                sign * move.mw * unit_injection(block)
            )
    return added


def _offered(
    case: FlexCase, activations: Sequence[Activation], paybacks: Sequence[Payback]
) -> tuple[list[Block], dict[str, Reason]]:
    """What the firm awards have left of each option, and why others cannot be used."""
    sold = {activation.block: activation.mw for activation in activations}
    landed: dict[str, dict[int, float]] = {}
    for payback in paybacks:
        landed.setdefault(payback.block, {})[payback.period] = payback.mw
    count = case.horizon.period_count
    left = {
        block.id: remainder(block, sold.get(block.id, 0.0), landed.get(block.id, {}), count)
        for block in case.blocks
        if block.reservation_fee is not None and block.period in case.option_periods
    }
    unusable: dict[str, Reason] = {n: "no_payback_room" for n, rest in left.items() if not rest}
    return [rest for rest in left.values() if rest], unusable


def _risk(exposure: Exposure, usable: Sequence[Block], found: Hedge | None) -> RemainingRisk:
    weights, added = exposure.flows.probabilities, exposure.added

    def probability(flags: Flags) -> float:
        return round(float(weights[flags].sum()), 9)

    before = after = exposure.severity() > TOLERANCE
    if added.any():
        before = Exposure(exposure.flows, exposure.period, 0 * added).severity() > TOLERANCE
    unsafe = exposure.unsafe(after, usable, list(found.dispatches.values()) if found else [])
    return RemainingRisk(
        period=exposure.period + 1,
        before=probability(before),
        after_firm=probability(after),
        remaining=probability(unsafe),
    )


def _summary(period: int, found: Hedge, reserved: Sequence[Block], hours: float) -> PeriodCover:
    probability = round(found.probability, 9)
    costs = (
        probability * b.quantity_mw * hours * b.option_price_per_mwh + (b.reservation_fee or 0.0)
        for b in reserved
    )
    return PeriodCover(
        period=period + 1,
        probability=probability,
        safe_share=round(found.safe_share, 9),
        expected_cost=round(sum(costs), 6),
    )


def _reservation(block: Block) -> Reservation:
    return Reservation(
        block=block.id,
        **{term: getattr(block, term) for term in ("aggregator", "bus", "period", "direction")},
        mw=block.quantity_mw,
        activation_price_per_mwh=block.option_price_per_mwh,
        fee=payment(1, 1, block.reservation_fee or 0.0),
    )
