"""The blocks as arrays.

Equivalent divisible blocks are one *offer*, so they share a tie pro rata. A *slot* is an offer and
a period in which its payback may land. A *site* is a period and a node at which power may change.
Where options are sought, periods are scenarios, and an *option* is a block's offers in all of them.
The last offers are the profiles' *alternatives*. Each moves many sites, and is sized by its peak.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.clearing import FACTOR_STEPS, Block, Profile, ProfileOption
from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.network import SIGN, Network

Product = Literal["firm", "real_time", "option"]

DUST_MW = 1e-7  # the solver's tolerance: anything smaller is zero


class Alternative(NamedTuple):
    profile: Profile
    terms: ProfileOption

    @property
    def peak_mw(self) -> float:
        by_period: dict[int, float] = defaultdict(float)
        for move in self.terms.moves:
            by_period[move.period] += move.quantity_mw
        return max(by_period.values())


@dataclass(frozen=True)
class Book:
    members: list[list[Block]]
    """By offer, like the arrays down to `payback_factor`."""
    quantity_mw: Floats
    min_quantity_mw: Floats
    price_per_mwh: Floats
    payback_factor: Floats
    profile: Integers
    """By offer: a number that a profile's alternatives share, and -1 for blocks."""
    alternatives: dict[int, Alternative]
    """By offer."""
    option: Integers | None
    """By offer, where options are sought."""
    fee: Floats
    """By offer: its option's."""
    slot_offer: Integers
    """Sorted."""
    slot_period: Integers
    slot_delay: Integers
    """Periods after the offer's first slot."""
    slot_cap_mw: Floats
    site_period: Integers
    """Sorted."""
    site_node: Integers
    activation_mva: Any
    """Sparse, site by offer: the injection for each MW activated."""
    payback_mva: Any
    """Sparse, site by slot: the injection for each MW paid back."""

    @property
    def is_lumpy(self) -> bool:
        """Whether there are choices for a MILP to make."""
        return bool(self.min_quantity_mw.any() or self.fee.any())

    @property
    def leads(self) -> Integers:
        """The first offer of each option."""
        assert self.option is not None
        return np.asarray(np.unique(self.option, return_index=True)[1])

    def reserved_mw(self, activation: Floats) -> Floats:
        """By option, the most that any scenario uses."""
        assert self.option is not None
        most = np.zeros(len(self.leads))
        np.maximum.at(most, self.option, activation)
        return most * (most > DUST_MW)

    def cost_per_hour(self, activation: Floats) -> float:
        if self.option is None:
            return float(self.price_per_mwh @ activation)
        reserved = self.reserved_mw(activation)
        return float(
            self.price_per_mwh[self.leads] @ reserved + self.fee[self.leads] @ (reserved > 0)
        )

    def taken(self, activation: Floats, share_of_minimum: float) -> Flags:
        """The offers whose minimum is met and whose fee is paid."""
        met = activation >= share_of_minimum * self.min_quantity_mw
        if self.option is None:
            return met
        return np.asarray(met & ((self.fee == 0) | (self.reserved_mw(activation)[self.option] > 0)))

    def bounds(self, taken: Flags, activation: Floats) -> tuple[Floats, Floats]:
        """Of the offers that are taken. A profile keeps its largest factor, in whole steps."""
        least, most = taken * self.min_quantity_mw, taken * self.quantity_mw
        factors, served = (FACTOR_STEPS * activation / self.quantity_mw).round(), set()
        for offer in sorted(self.alternatives, key=lambda own: -factors[own] * taken[own]):
            mw = max(factors[offer] / FACTOR_STEPS * most[offer], least[offer])
            least[offer] = most[offer] = mw * (self.profile[offer] not in served)
            served.add(self.profile[offer])
        return least, most

    def sites(self, period: int) -> slice:
        return slice(*np.searchsorted(self.site_period, [period, period + 1]))

    def extreme_injections(
        self, activation: Floats, payback: Floats
    ) -> tuple[Complexes, Complexes]:
        """By site, the most MW and Mvar that up to these quantities inject, and the least."""
        most = np.zeros(len(self.site_node), complex)
        for mva, mw in ((self.activation_mva, activation), (self.payback_mva, payback)):
            by_entry = np.repeat(mw, np.diff(mva.indptr))
            used = np.flatnonzero(by_entry)
            raised = np.maximum(mva.data[used].view(float), 0.0).view(complex)
            np.add.at(most, mva.indices[used], raised * by_entry[used])
        return most, self.injections(activation, payback) - most

    def part(self, offers: Integers, slots: Integers, periods: Integers) -> tuple["Book", Integers]:
        """With only these offers and slots, and the sites that they move in these periods."""
        activation_mva, payback_mva = self.activation_mva[:, offers], self.payback_mva[:, slots]
        sites = np.union1d(activation_mva.indices, payback_mva.indices)
        sites = sites[np.isin(self.site_period[sites], periods)]
        by_offer = ("quantity_mw", "min_quantity_mw", "price_per_mwh", "payback_factor", "fee")
        by_slot = ("slot_period", "slot_delay", "slot_cap_mw")
        part = replace(
            self,
            members=[self.members[offer] for offer in offers.tolist()],
            **{name: getattr(self, name)[offers] for name in by_offer},
            profile=self.profile[offers],
            alternatives={},
            option=None
            if self.option is None
            else np.unique(self.option[offers], return_inverse=True)[1],
            slot_offer=np.searchsorted(offers, self.slot_offer[slots]),
            **{name: getattr(self, name)[slots] for name in by_slot},
            site_period=self.site_period[sites],
            site_node=self.site_node[sites],
            activation_mva=activation_mva[sites],
            payback_mva=payback_mva[sites],
        )
        return part, sites

    def injections(self, activation: Floats, payback: Floats) -> Complexes:
        """MVA by site."""
        return np.asarray(self.activation_mva @ activation + self.payback_mva @ payback)


def unit_injection(block: Block) -> complex:
    return SIGN[block.direction] * complex(1, block.reactive_mvar_per_mw)


def build_book(
    blocks: Sequence[Block],
    alternatives: Sequence[Alternative],
    network: Network,
    closed: Collection[int],
    product: Product,
) -> Book:
    """No payback lands in the `closed` periods."""
    pools: dict[_Terms, list[Block]] = defaultdict(list)
    for block in blocks:
        pools[_terms(block, network, product)].append(block)
    terms = sorted(pools)
    members = [pools[own] for own in terms]
    firsts = [pool[0] for pool in members]
    quantity = np.array([sum(block.quantity_mw for block in pool) for pool in members])
    node = np.array([network.node_of[block.bus] for block in firsts], np.intp)
    period = np.array([block.period - 1 for block in firsts], np.intp)
    unit = np.array([unit_injection(block) for block in firsts], complex)
    slot_offer, slot_period = _slots(terms, network, closed)
    options = {own: at for at, own in enumerate(sorted({own.timeless for own in terms}))}
    cap = np.array([sum(map(most_payback, pool)) for pool in members])
    peak = np.array([own.peak_mw for own in alternatives])
    moves = [(at, move) for at, own in enumerate(alternatives) for move in own.terms.moves]
    mover = np.array([at for at, _ in moves], np.intp)
    nodes = network.node_count
    moved = np.array([(m.period - 1) * nodes + network.node_of[m.bus] for _, m in moves], np.intp)
    places = np.concatenate([period * nodes + node, moved, slot_period * nodes + node[slot_offer]])
    sites, site_of = np.unique(places, return_inverse=True)
    offer_sites, slot_sites = np.split(site_of, [len(firsts) + len(moves)])
    per_mw = np.append(unit, [move.injection_mw for _, move in moves] / peak[mover])
    offer_of = np.append(np.arange(len(firsts)), len(firsts) + mover)
    numbers = {own.profile.id: at for at, own in enumerate(alternatives)}
    factors = np.array([own.terms.min_activation_factor for own in alternatives])
    prices = np.array([own.terms.price for own in alternatives]) / network.day.horizon.period_hours

    def effect(mva: Complexes, at: Integers, columns: Integers) -> Any:
        return sparse.csc_matrix((mva, (at, columns)), (len(sites), columns.max(initial=-1) + 1))

    return Book(
        members=members + [[] for _ in alternatives],
        quantity_mw=np.append(quantity, peak),
        min_quantity_mw=np.append([block.min_quantity_mw for block in firsts], factors * peak),
        price_per_mwh=np.append([block.price_per_mwh for block in firsts], prices / peak),
        payback_factor=np.append([block.payback_factor for block in firsts], 0 * peak),
        profile=np.array([-1] * len(firsts) + [numbers[own.profile.id] for own in alternatives]),
        alternatives=dict(enumerate(alternatives, start=len(firsts))),
        option=np.array([options[own.timeless] for own in terms]) if product == "option" else None,
        fee=np.append([own.fee for own in terms], 0 * peak),
        slot_offer=slot_offer,
        slot_period=slot_period,
        slot_delay=slot_period - slot_period[np.searchsorted(slot_offer, slot_offer)],
        slot_cap_mw=cap[slot_offer],
        site_period=sites // nodes,
        site_node=sites % nodes,
        activation_mva=effect(per_mw, offer_sites, offer_of),
        payback_mva=effect(-unit[slot_offer], slot_sites, np.arange(len(slot_offer))),
    )


def most_payback(block: Block) -> float:
    return min(block.payback_factor * block.quantity_mw, block.payback_cap_mw or np.inf)


class _Terms(NamedTuple):
    """Equal for blocks that are the same but for size."""

    period: int
    node: int
    direction: str
    price_per_mwh: float
    reactive_mvar_per_mw: float
    payback_factor: float
    window: tuple[int, int]
    payback_per_mw: float
    fee: float
    name: str
    """Of a block that stands alone, since it has a minimum or a fee."""

    @property
    def timeless(self) -> "_Terms":
        """Equal for one option's offers in all scenarios."""
        first, last = (edge and edge - self.period for edge in self.window)
        return self._replace(period=0, window=(first, last))


def _terms(block: Block, network: Network, product: Product) -> _Terms:
    window = block.payback_periods(network.period_count, later_only=product == "real_time")
    fee = (block.reservation_fee or 0.0) if product == "option" else 0.0
    return _Terms(
        block.period,
        network.node_of[block.bus],
        block.direction,
        block.price_per_mwh,
        block.reactive_mvar_per_mw,
        block.payback_factor,
        (window[0], window[-1]) if window else (0, 0),
        round(most_payback(block) / block.quantity_mw, 12),
        fee,
        block.id if block.min_quantity_mw or fee else "",
    )


def _slots(
    terms: Sequence[_Terms], network: Network, closed: Collection[int]
) -> tuple[Integers, Integers]:
    rows = [(own.period, own.node, *own.window) for own in terms]
    period, node, first, last = np.array(rows, np.intp).reshape(-1, 4).T[..., None]
    landing = np.arange(network.period_count)
    is_open = np.array([setting.topology.live for setting in network.settings]).T
    is_open &= ~np.isin(landing, list(closed))
    in_window = (first <= landing + 1) & (landing + 1 <= last) & (landing + 1 != period)
    offers, periods = np.nonzero(in_window & is_open[node[:, 0]])
    return offers, periods
