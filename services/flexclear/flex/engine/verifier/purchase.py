"""Whether one change to the firm awards would cost less, or leave less congestion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flexclear.contracts.flex.clearing import Block, Move, Profile
from flexclear.flex.engine.verifier.awards import MW
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.certificate import turnover
from flexclear.flex.engine.verifier.changes import ChangeSearch
from flexclear.flex.engine.verifier.lots import Change, Injection, Lot, Rows
from flexclear.flex.engine.verifier.probes import mva_per_mw

# What a change may gain beyond the result's gap, since the optimiser stops at a tolerance.
_SHARE_OF_TOTAL = 0.002
_CENT = 0.01
_POINTS = 0.01

_NEAR_TIE = 0.1
"""On a large grid or book the optimiser lets near ties stand, within this share of their price."""
_TRACE = 0.7  # times the least effect: an effect drifts as the grid's state changes
_LEAST_PAYBACK_PERIODS = 3


def better_purchase_faults(
    day: BoughtDay, search: ChangeSearch, cost: float, states: set[int]
) -> Iterator[str]:
    """`cost` is that of the search's lots. In `states`, what is broken is to be mended."""
    gap = day.gap + _SHARE_OF_TOTAL
    near_tie = _NEAR_TIE if day.is_large else 0.0

    def is_enough(change: Change) -> bool:
        return change.saving > gap * cost + _CENT + near_tie * change.given_back

    if change := search.relief(
        day.sure_share, states, gap * search.rows.violation(states) + _POINTS
    ):
        yield f"{change} would leave less congestion"
    elif change := search.saving(day.clear_share, is_enough):
        yield f"{change} would keep the grid as safe, and save {change.saving:.2f}"
    elif lot := search.bought_for_a_trace(
        _TRACE * day.case.options.least_effect, gap * cost + _CENT
    ):
        yield f"{lot.bid} is bought for a trace of an effect"


def single_change_faults(day: BoughtDay) -> Iterator[str]:
    lots = _FirmLots(day)
    search = ChangeSearch(Rows(day.after), lots.bought(), lots.offered(), lots.with_payback)
    yield from better_purchase_faults(day, search, turnover(day), day.firm & day.before.keys())


def price_limit_faults(day: BoughtDay) -> Iterator[str]:
    for profile, order in zip(day.case.profiles, day.outcome.profiles, strict=True):
        for option in profile.options:
            is_legal = option.keeps_to_price_limit(
                day.case.horizon.period_hours, day.congested_periods
            )
            if option.name == order.option and not is_legal:
                yield f"{profile.id} is ordered at a price per MWh that no block may ask"


class _FirmLots:
    """The states are the day's periods."""

    def __init__(self, day: BoughtDay) -> None:
        self._day, self._hours = day, day.case.horizon.period_hours

    def bought(self) -> list[Lot]:
        day, lots = self._day, []
        for at in np.flatnonzero(day.bought_mw).tolist():
            block, mw = day.case.blocks[at], float(day.bought_mw[at])
            lot = self._activation(block, mw, block.min_quantity_mw)
            lots.append(_paying_back(lot, day.paybacks[block.id]))
        for order in day.outcome.profiles:
            if order.moves:
                lots.append(_profile_lot(order.profile, order.moves, 1.0, float(order.amount)))
        # A period that the purchase brought to a solution is too near collapse for gradients.
        return [lot for lot in lots if all(i.state in day.by_period for i in lot.injections)]

    def offered(self) -> list[Lot]:
        """Blocks come without their payback."""
        day, lots = self._day, []
        for at in np.flatnonzero(day.is_eligible).tolist():
            block, mw = day.case.blocks[at], float(day.bought_mw[at])
            if (unsold := block.quantity_mw - mw) > MW:
                lot = self._activation(block, unsold, 0.0 if mw else block.min_quantity_mw)
                lots.append(replace(lot, owing=block) if block.payback_factor else lot)
        for profile, order in zip(day.case.profiles, day.outcome.profiles, strict=True):
            if order.option is None and day.firm and not day.case.options.min_effectiveness:
                lots += self._profile_lots(profile)
        return lots

    def with_payback(self, lot: Lot) -> Lot | None:
        """In the periods that have most room for it. None if its caps leave too little."""
        day, block = self._day, lot.owing
        if block is None:
            return lot
        owed, cap = block.payback_factor * lot.mw, block.payback_cap_mw or np.inf
        landed, placed = day.paybacks.get(block.id, {}), dict[int, float]()
        room = {period: self._room_mw(block, period, owed) for period in day.window(block)}
        window = sorted(room, key=lambda period: (-room[period], day.after[period].worst_excess))
        roomy = sum(mw >= owed for mw in room.values())
        part = owed / min(max(roomy, 1), _LEAST_PAYBACK_PERIODS)
        for period in window:
            mw = min(part, cap - landed.get(period, 0.0), owed - sum(placed.values()))
            if mw > MW:
                placed[period] = mw
        mw = min(sum(placed.values()) / block.payback_factor, lot.mw)
        mw = lot.mw if mw > lot.mw - 1e-9 else mw
        return _paying_back(replace(lot, mw=mw), placed) if mw >= max(lot.least_mw, MW) else None

    def _room_mw(self, block: Block, period: int, owed: float) -> float:
        """How much of what the block owes the period's followed limits could take."""
        probe = self._day.after[period]
        position = np.array([probe.gauge.positions[block.bus]])
        per_mw = probe.effects(position, np.array([-mva_per_mw(block)])).per_mw[:, 0]
        room = np.maximum(-probe.excess[probe.limits], 1e-9)[per_mw > 0] / per_mw[per_mw > 0]
        return float(room.min(initial=owed))

    def _activation(self, block: Block, mw: float, least_mw: float) -> Lot:
        injection = Injection(block.period, block.bus, mva_per_mw(block))
        return Lot(block.id, [injection], mw, least_mw, block.price_per_mwh * self._hours)

    def _profile_lots(self, profile: Profile) -> Iterator[Lot]:
        """Each option that may be ordered, at its least factor and whole."""
        day = self._day
        for option in profile.options:
            is_open = all(day.is_open(m.period, day.gauge.positions[m.bus]) for m in option.moves)
            if is_open and option.keeps_to_price_limit(self._hours, day.congested_periods):
                for factor in sorted({option.min_activation_factor, 1.0}):
                    yield _profile_lot(profile.id, option.moves, factor, factor * option.price)


def _paying_back(lot: Lot, mw_by_period: dict[int, float]) -> Lot:
    _, bus, per_mw = lot.injections[0]
    paybacks = [
        Injection(period, bus, -per_mw * mw / lot.mw) for period, mw in mw_by_period.items()
    ]
    return replace(lot, injections=[*lot.injections, *paybacks], owing=None)


def _profile_lot(name: str, moves: list[Move], factor: float, cost: float) -> Lot:
    """All or nothing. Its MW are those of the period in which it moves most."""
    periods = [move.period for move in moves]
    peak = float(np.bincount(periods, [move.quantity_mw for move in moves]).max())
    injections = [
        Injection(move.period, move.bus, complex(move.injection_mw / peak)) for move in moves
    ]
    return Lot(
        name, injections, factor * peak, factor * peak, cost / (factor * peak), is_profile=True
    )
