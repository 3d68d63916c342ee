"""The consumers that each fault would leave without supply."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.security import MOST_NAMED_CONSUMERS, CutOff
from flexclear.core.arrays import Floats, Integers
from flexclear.core.grid.limits import Violation
from flexclear.core.grid.switching import States
from flexclear.flex.engine.network.consumers import consumers_of
from flexclear.flex.engine.network.faults import Screening
from flexclear.flex.engine.network.violations import Violations


@dataclass(frozen=True)
class _Consumers:
    keys: list[tuple[str, int]]
    nodes: Integers
    mw: Floats
    """What each draws, by consumer and period."""


def cut_off_by_faults(faults: Screening, violations: Violations) -> Iterator[CutOff]:
    network, by_position = faults.network, dict[States, _Consumers]()

    def consumers(period: int) -> _Consumers:
        topology = network.scheduled[period].topology
        if (position := topology.switch_position) not in by_position:
            rows = list(consumers_of(network, topology))
            by_position[position] = _Consumers(
                keys=[(row.element, row.index) for row in rows],
                nodes=np.array([network.node_of[row.bus] for row in rows], np.intp),
                mw=np.array([row.mw for row in rows]).reshape(-1, network.period_count).clip(0),
            )
        return by_position[position]

    for fault, losses in sorted(faults.lost.items()):
        name, largest = network.faults[fault].name, (0.0, 0, np.zeros(0, np.intp))
        for periods, nodes in losses:
            every = consumers(periods[0])
            lost = np.flatnonzero(np.isin(every.nodes, nodes))
            totals = every.mw[lost][:, periods - 1].sum(axis=0)
            if totals.max() > largest[0]:
                largest = float(totals.max()), int(periods[totals.argmax()]), lost
        if largest[0] > 0:
            (total, period, lost), every = largest, consumers(largest[1])
            mw = every.mw[lost, period - 1]
            named = [
                Violation(
                    period=period,
                    kind="unsupplied",
                    element=(key := every.keys[lost[at]])[0],
                    index=key[1],
                    name=violations.name(*key),
                    size=round(float(mw[at]), 7),
                    unit="mw",
                    contingency=name,
                )
                for at in np.argsort(-mw, kind="stable")[:MOST_NAMED_CONSUMERS]
                if mw[at] > 0
            ]
            count = int(np.count_nonzero(mw))
            yield CutOff(
                contingency=name,
                period=period,
                mw=round(total, 7),
                consumer_count=count,
                consumers=named,
            )
