"""Each window's bids as lots, in which bids that differ only in their size are one."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.flex.tender_clearing import TenderBid, TenderReason
from flexclear.core.arrays import Floats
from flexclear.flex.engine.tenders.admission import Need, bar_to
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.states import Place, StateGrid, state_grids

_Address = int | str
"""An address is a bus's index or a portfolio's name."""


class WindowLots:
    """One window's need, its states, and the bids that may win, as arrays by lot."""

    def __init__(
        self,
        need: Need,
        states: Sequence[StateGrid],
        places: Sequence[Place],
        bids_by_place: Sequence[Sequence[TenderBid]],
    ) -> None:
        self.need, self.states, self.places = need, states, places
        self.needs_relief = any(state.needs_relief for state in states)
        helpfulness = np.array([state.helpfulness for state in states])
        self.home_state = helpfulness.argmax(axis=0)
        """By place, the state in which it helps most. Its whole use is dispatched there."""
        live = np.any([state.is_live for state in states], axis=0)
        helps = helpfulness.any(axis=0) if self.needs_relief else live
        alike = defaultdict(list)
        for place in np.flatnonzero(helps).tolist():
            for bid in bids_by_place[place]:
                alike[place, _terms(bid)].append(bid)
        keys = sorted(alike, key=lambda key: min(_lottery(bid, need) for bid in alike[key]))
        self.bids = [alike[key] for key in keys]
        self.place = np.array([place for place, _ in keys], np.intp)
        numbers = {terms: number for number, (_, terms) in enumerate(keys)}
        self.tie = np.array([numbers[terms] for _, terms in keys], np.intp)
        """Lots have the same number here if they differ only in their place and their size."""
        self.most_mw = np.array([sum(map(need.most_mw, bids)) for bids in self.bids], float)
        self.least_mw = np.minimum(self._column("min_quantity_mw"), self.most_mw)
        self.availability_price = self._column("availability_price_per_mwh")
        self.use_price = self._column("use_price_per_mwh")
        self.max_hours, self.max_runs = self._column("max_hours"), self._column("max_runs")
        self.run_share = np.reshape(
            [need.run_share(bids[0]) for bids in self.bids], (len(keys), len(need.mw))
        )
        self.capacity_mw = np.array([sum(place.members.values()) for place in places], float)
        """By place, what a portfolio's members can deliver. A plain bus has no limit."""

    def _column(self, name: str) -> Floats:
        """Return a term of each lot. A limit that is not given is infinite."""
        cells = (getattr(bids[0], name) for bids in self.bids)
        return np.array([np.inf if cell is None else cell for cell in cells], float)


def _terms(bid: TenderBid) -> tuple[object, ...]:
    """Return what equivalent divisible bids have in common. A bid with a minimum stands alone."""
    prices = bid.availability_price_per_mwh, bid.use_price_per_mwh
    limits = bid.max_hours, bid.max_runs, bid.max_run_minutes
    return (bid.id,) if bid.min_quantity_mw else (*prices, *limits)


def _lottery(bid: TenderBid, need: Need) -> bytes:
    """Return the bid's rank in a tie, which favours no name from one season to the next."""
    window = need.window
    return hashlib.sha256(f"{window.id} {window.first_day} {bid.id}".encode()).digest()


def lots_of(case: TenderCase) -> tuple[list[WindowLots], dict[str, TenderReason]]:
    """Return the lots of each window, and the reason of each bid that is in none."""
    needs = {window.id: Need(window, case.timezone) for window in case.windows}
    admitted: dict[str, dict[_Address, list[TenderBid]]] = {name: {} for name in needs}
    barred = {}
    for bid in case.bids:
        if reason := bar_to(bid, needs[bid.window], case.spending):
            barred[bid.id] = reason
        else:
            admitted[bid.window].setdefault(bid.portfolio or bid.bus, []).append(bid)
    members = _members(case)
    places = {
        name: [_place(bids, needs[name], members) for bids in by_address.values()]
        for name, by_address in admitted.items()
    }
    states = state_grids(case, places)
    windows = [
        WindowLots(need, states[name], places[name], list(admitted[name].values()))
        for name, need in needs.items()
    ]
    in_a_lot = {bid.id for lots in windows for bids in lots.bids for bid in bids}
    useless: dict[str, TenderReason]
    useless = {bid.id: "no_effect" for bid in case.bids if bid.id not in in_a_lot}
    return windows, useless | barred


def _members(case: TenderCase) -> dict[tuple[str, Direction], dict[int, float]]:
    """Return the MW by bus of each portfolio in each direction."""
    found: dict[tuple[str, Direction], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    both: tuple[Direction, ...] = ("up", "down")
    for member in case.portfolios:
        for direction in (member.direction,) if member.direction else both:
            found[member.portfolio, direction][member.bus] += member.capacity_mw
    return found


def _place(
    bids: Sequence[TenderBid], need: Need, members: dict[tuple[str, Direction], dict[int, float]]
) -> Place:
    portfolio = bids[0].portfolio
    by_bus = members[portfolio, need.window.direction] if portfolio else {bids[0].bus: np.inf}
    return Place(portfolio, by_bus, min(sum(map(need.most_mw, bids)), sum(by_bus.values())))
