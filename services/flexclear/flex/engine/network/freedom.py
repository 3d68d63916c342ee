"""What aggregators are free to choose in one operating state.

A *place* is where a bid injects: a node, or a portfolio in one direction. The portfolios' places
are numbered after the nodes. Arrays "by portfolio" here have one cell for each of those places.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.network.choice import NO_MW, Choice


@dataclass(frozen=True, eq=False)
class Members:
    """Each row is a node at which a portfolio can deliver. They are sorted by portfolio."""

    portfolio: Integers
    node: Integers
    capacity_mw: Floats
    usual_mva_per_mw: Complexes
    """By portfolio, what a MW of its bids injects on average."""

    @cached_property
    def total_mw(self) -> Floats:
        count = len(self.usual_mva_per_mw)
        return np.bincount(self.portfolio, self.capacity_mw, count).astype(float)

    @cached_property
    def idle(self) -> Choice:
        """The portfolios that have members, with nothing ordered of them."""
        listed, group = np.unique(self.portfolio, return_inverse=True)
        none = np.zeros(len(listed))
        return Choice(group, self.node, self.capacity_mw, none, none, self.usual_mva_per_mw[listed])


@dataclass(frozen=True, eq=False)
class Freedom:
    members: Members
    ordered: Complexes
    on_offer: Complexes
    """Both are MVA by portfolio. Any part of what is on offer may be delivered, or none."""
    held_mw: Floats
    """By portfolio, the capacity that options of earlier calls have reserved."""
    open_nodes: Integers
    open_mva: Complexes
    """These are the open offers that name no portfolio."""

    def plus(self, ordered: Complexes) -> "Freedom":
        return replace(self, ordered=self.ordered + ordered) if ordered.any() else self

    @property
    def spare_mw(self) -> Floats:
        """By portfolio, the capacity that is neither ordered nor on offer."""
        return np.asarray(self.members.total_mw - np.abs((self.ordered + self.on_offer).real))

    @cached_property
    def in_use(self) -> Flags:
        """Whether each portfolio has members, and anything ordered or on offer."""
        has_mw = np.abs((self.ordered + self.on_offer).real) > NO_MW
        return np.asarray(has_mw & (self.members.total_mw > 0))

    @cached_property
    def choice(self) -> Choice | None:
        """The portfolios in use are its first groups, and the open offers at nodes follow."""
        members, used = self.members, np.flatnonzero(self.in_use)
        if not len(used) + len(self.open_nodes):
            return None
        rows, mva = self.in_use[members.portfolio], (self.ordered + self.on_offer)[used]
        group, most_mw = np.searchsorted(used, members.portfolio[rows]), np.abs(mva.real)
        # An earlier award may be larger than what is left of its portfolio.
        stretch = np.maximum(most_mw / members.total_mw[used], 1.0)
        sizes = np.abs(self.open_mva)
        return Choice(
            group=np.append(group, len(used) + np.arange(len(sizes))),
            node=np.append(members.node[rows], self.open_nodes),
            capacity_mw=np.append(members.capacity_mw[rows] * stretch[group], sizes),
            least_mw=np.append(np.minimum(np.abs(self.ordered.real[used]), most_mw), 0 * sizes),
            most_mw=np.append(most_mw, sizes),
            mva_per_mw=np.append(mva / most_mw, self.open_mva / sizes),
        )

    def mean_gradients(self, by_node: Complexes) -> Complexes:
        """Return by limit and portfolio the members' mean, which holds once all of them deliver."""
        members, idle = self.members, self.members.idle
        found = np.zeros((len(by_node), len(self.ordered)), complex)
        if (listed := members.total_mw > 0).any():
            weighted = by_node[:, idle.node] * idle.capacity_mw
            found[:, listed] = idle.by_group(weighted) / members.total_mw[listed]
        return found

    def worst_gradients(self, by_node: Complexes, as_chord: bool = False) -> Complexes:
        """Return by limit and portfolio how the limit's worst split moves it with a further MW.

        That is the gradient of the member whose turn has come. A *chord* has instead the mean of
        what has been ordered so far.
        """
        members, idle = self.members, self.members.idle
        mva_per_mw = members.usual_mva_per_mw.copy()
        harm, per_mvar = np.zeros((2, len(by_node), len(self.ordered)))
        if (listed := members.total_mw > 0).any():
            if mva_per_mw.imag.any():
                per_mvar = self.mean_gradients(by_node).imag
                at_members = idle.harm(by_node).real
            else:  # This is several times faster, and most bids move no reactive power.
                at_members = by_node.real[:, idle.node] * idle.mva_per_mw.real[idle.group]
            harm[:, listed] = idle.by_group(at_members, np.maximum)
        if (choice := self.choice) and (count := int(self.in_use.sum())):
            at_members = choice.harm(by_node).real
            mva_per_mw[self.in_use] = choice.mva_per_mw[:count]
            slopes = (_chords if as_chord else Choice.marginal_harm)(choice, at_members)
            harm[:, self.in_use] = slopes[:, :count]
            if mva_per_mw.imag.any():
                mw = choice.worst(at_members) + NO_MW
                mean = choice.by_group(mw * by_node.imag[:, choice.node]) / choice.by_group(mw)
                per_mvar[:, self.in_use] = mean[:, :count]
        return np.asarray((harm - per_mvar * mva_per_mw.imag) / mva_per_mw.real + 1j * per_mvar)


def _chords(choice: Choice, harm: Floats) -> Floats:
    unordered = replace(
        choice, least_mw=0 * choice.least_mw, most_mw=choice.most_mw - choice.least_mw
    )
    growth = choice.by_group(harm * (choice.worst(harm) - unordered.worst(harm)))
    is_ordered = choice.least_mw > NO_MW
    mean = growth / np.where(is_ordered, choice.least_mw, 1.0)
    return np.where(is_ordered, mean, choice.marginal_harm(harm))
