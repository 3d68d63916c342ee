"""The mixed-integer program of a tender, with one function for each family of constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing.bids import LEAST_QUANTITY_MW
from flexclear.core.arrays import Flags
from flexclear.core.optimisation.algebra import Linear, Variables, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.tenders.cuts import Cuts
from flexclear.flex.engine.tenders.lots import WindowLots

_THRIFT_PER_MW = 1e-4
"""Each MW costs this much on top of its price, so that no more is taken of a bid that is free."""
_GIVE_WEIGHT = 100.0
"""A point by which a cut gives way counts as so many points of excess that remain."""
_ALIKE_EFFECTIVENESS = 0.02
"""Limits whose effectiveness differs by less than this at every place share their rows."""


@dataclass(frozen=True)
class WindowVariables:
    lots: WindowLots
    is_awarded: Variables
    """This is by lot, and is fixed at 0 for a lot without a minimum, which needs no switch."""
    award: Variables
    use: Variables
    """These are the MW by lot and level."""
    dispatch: list[Variables]
    """Each state has the MW by place."""


class TenderModel:
    """The model of some windows. Its aims are `excess`, then `shortfall`, then its cost."""

    def __init__(self, cuts: Mapping[WindowLots, Sequence[Cuts]], budget: float | None) -> None:
        self.formulation = model = Formulation()
        self.windows: list[WindowVariables] = []
        points, missing_mwh, cost = constant(0.0), constant(0.0), constant(0.0)
        for lots, state_cuts in cuts.items():
            is_awarded, award = _contracts(model, lots, _affordable(lots, budget))
            use = _use_within_limits(model, lots, award)
            missing_mwh += _duration_curve(model, lots, use)
            if lots.needs_relief:
                dispatch = _relief_dispatch(model, lots, use)
            else:
                dispatch = [_whole_dispatch(model, lots, award)] * len(lots.states)
            for of_state, mw in zip(state_cuts, dispatch, strict=True):
                points += _grid_limits(model, of_state, mw)
            cost += _cost(lots, award, use)
            model.pay(*(_THRIFT_PER_MW * mw for mw in (award, use, *dispatch)))
            self.windows.append(WindowVariables(lots, is_awarded, award, use, dispatch))
        self.excess, self.shortfall = (
            model.variables(name, upper=[np.inf]) for name in ("excess", "shortfall")
        )
        model.require("total_excess", self.excess >= points)
        model.require("total_shortfall", self.shortfall >= missing_mwh)
        model.pay(cost)
        if budget is not None:
            model.require("budget", cost <= np.array([budget]))


def _cost(lots: WindowLots, award: Linear, use: Linear) -> Linear:
    """Availability is paid for all the window's hours, and use for the hours of each level."""
    availability: Linear = award * (lots.availability_price * lots.need.paid_hours)
    expected_use: Linear = (use * lots.need.hours).sum(1) * lots.use_price
    return (availability + expected_use).sum(0)


def _affordable(lots: WindowLots, budget: float | None) -> Flags:
    """Say by lot whether the budget could pay for its least award, with a watt in use.

    The others stay out of the model, since the solver's tolerance times their price is too much.
    """
    if budget is None:
        return np.ones(len(lots.bids), bool)
    least_mw = np.maximum(lots.least_mw, LEAST_QUANTITY_MW)
    availability = least_mw * lots.availability_price * lots.need.paid_hours
    use = LEAST_QUANTITY_MW * lots.use_price * lots.need.hours.min()
    return np.asarray(availability + use <= budget * (1 + 1e-9))


def _contracts(model: Formulation, lots: WindowLots, may_win: Flags) -> tuple[Variables, Variables]:
    """An award is 0 or from the minimum to the quantity, and fits into its portfolio."""
    has_minimum, is_portfolio = lots.least_mw > 0, np.isfinite(lots.capacity_mw)
    is_awarded = model.variables("is_awarded", upper=has_minimum & may_win, whole=True)
    award = model.variables("award", upper=lots.most_mw * may_win)
    model.require("least_award", award >= lots.least_mw * is_awarded, has_minimum)
    model.require("most_award", award <= lots.most_mw * is_awarded, has_minimum)
    capacity_mw = np.where(is_portfolio, lots.capacity_mw, 0.0)
    model.require("portfolio_capacity", _by_place(lots, award) <= capacity_mw, is_portfolio)
    return is_awarded, award


def _use_within_limits(model: Formulation, lots: WindowLots, award: Variables) -> Variables:
    """A contract's run length, hours and runs limit its use in proportion to its MW."""
    need, run_share = lots.need, lots.run_share
    # A bound of its own could be below the solver's tolerance, for a bid of a few watts.
    use = model.variables("use", upper=np.where(run_share * award.upper[:, None] > 0, np.inf, 0.0))
    model.require("run_length", use <= run_share * award[:, None])
    for name, per_mw, most in (
        ("max_hours", need.hours, lots.max_hours),
        ("max_runs", need.runs / run_share, lots.max_runs),
    ):
        is_limited = np.isfinite(most)
        allowed = np.where(is_limited, most, 0.0) * award
        model.require(name, (per_mw * use).sum(1) <= allowed, is_limited)
    return use


def _duration_curve(model: Formulation, lots: WindowLots, use: Linear) -> Linear:
    """The uses meet each level's MW. Return the MWh by which they do not."""
    missing = model.variables("missing", upper=lots.need.mw)
    model.require("level", use.sum(0) + missing >= lots.need.mw)
    missing_mwh: Linear = missing * lots.need.hours
    return missing_mwh.sum(0)


def _whole_dispatch(model: Formulation, lots: WindowLots, award: Linear) -> Variables:
    """Where there is no congestion to relieve, all that is awarded is tried on the grid."""
    dispatch = model.variables("dispatch", upper=np.full(len(lots.places), np.inf))
    model.require("whole_dispatch", dispatch.equals(_by_place(lots, award)))
    return dispatch


def _relief_dispatch(model: Formulation, lots: WindowLots, use: Linear) -> list[Variables]:
    """Tie the expected use to the grid, so that the bids that relieve it are those priced in.

    A state is dispatched from the use at the peak, and each place in full in its home state. Every
    lower level gives its share of that relief, on each limit that is broken.
    """
    need, place_count = lots.need, len(lots.places)
    served = model.variables("served", upper=np.full((place_count, len(need.mw)), np.inf))
    model.require("served", served.equals(_by_place(lots, use)))
    model.require("peak_is_highest", served <= served[:, :1])
    peak, dispatches = served[:, 0], []
    for number, state in enumerate(lots.states):
        most_mw = np.full(place_count, np.inf if state.needs_relief else 0.0)
        dispatch = model.variables("dispatch", upper=most_mw)
        model.require("dispatch_within_use", dispatch <= peak)
        model.require("use_is_deliverable", dispatch >= peak, lots.home_state == number)
        classes = np.floor(state.effectiveness / _ALIKE_EFFECTIVENESS)
        distinct = state.effectiveness[np.unique(classes, axis=0, return_index=True)[1]]
        for level in range(1, len(need.mw)) if len(distinct) else ():
            surplus = served[:, level] - need.mw[level] / need.mw[0] * dispatch
            model.require("use_relieves", distinct @ surplus >= 0)
        dispatches.append(dispatch)
    return dispatches


def _grid_limits(model: Formulation, cuts: Cuts, dispatch: Linear) -> Linear:
    """The dispatch keeps below every cut. Return the points of excess that it leaves."""
    for direction, most_mw in cuts.walls:
        model.require("solvable", direction[None] @ dispatch <= most_mw)
    if not len(cuts.limit):
        return constant(0.0)
    limits, of_cut = np.unique(cuts.limit, return_inverse=True)
    wanted = cuts.wanted_excess[limits]
    left = model.variables("left", upper=cuts.most_excess[limits] - wanted)
    # A cut that overstates may give way as far as is needed to dispatch nothing.
    overstated = (cuts.intercept - cuts.most_excess[cuts.limit]).clip(0)
    give = model.variables("give", upper=np.where(overstated > 1e-6, overstated, 0.0))
    allowed = (wanted + left)[of_cut] + give + np.where(overstated > 1e-6, 0.0, overstated)
    model.require("grid_limit", cuts.slope @ dispatch + cuts.intercept <= allowed)
    return left.sum(0) + (_GIVE_WEIGHT * give).sum(0)


def _by_place(lots: WindowLots, by_lot: Linear) -> Linear:
    return by_lot.grouped(0, lots.place, len(lots.places))
