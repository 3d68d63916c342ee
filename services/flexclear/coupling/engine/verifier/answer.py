"""A result and its case as arrays, by zone or link and by period."""

from collections.abc import Iterator, Sequence
from itertools import compress, count, product
from operator import attrgetter

import numpy as np

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.coupling.engine.case import CouplingCase

TOLERANCE_MW = 1e-5


def shape_faults(case: CouplingCase, result: FullResult) -> Iterator[str]:
    periods = range(1, case.shape[1] + 1)
    for part, names, expected in (
        ("prices", ("zone", "period"), product(case.places(), periods)),
        (
            "flows",
            ("from_zone", "to_zone", "period"),
            ((o.from_zone, o.to_zone, t) for o in case.links for t in periods),
        ),
        ("fills", ("order",), case.orders.id),
        ("response_fills", ("offer",), (own.id for own in case.demand_response)),
        ("slack", ("period",), periods if case.slack else ()),
        ("scenarios", ("probability",), (own.probability for own in case.scenarios)),
    ):
        if list(map(attrgetter(*names), getattr(result, part))) != list(expected):
            yield f"the {part} are not the case's"


class Answer:
    """An order has an entry for each of its periods."""

    def __init__(self, case: CouplingCase, result: FullResult) -> None:
        self.case, self.result, self.hours = case, result, case.horizon.period_hours
        orders, places = case.orders, case.places()
        self.tolerance_per_mwh = 1e-4 if case.scenarios else 1e-6
        self.prices, self.flows = self.stated("price_per_mwh"), self.table(result.flows, "mw")
        self.starts, self.ends = (
            np.array([places[getattr(own, end)] for own in case.links], np.intp)
            for end in ("from_zone", "to_zone")
        )
        further = [
            (at, t)
            for at in compress(count(), orders.to_period)
            for t in range(orders.period[at], orders.to_period[at] or 0)
        ]
        rows, periods = np.array(further, np.intp).reshape(-1, 2).T
        self.rows: Integers = np.r_[np.arange(len(orders.id)), rows]
        zones = np.fromiter(map(places.__getitem__, orders.zone), np.intp)[self.rows]
        self.cells = zones, np.r_[np.array(orders.period, np.intp) - 1, periods]
        self.sign = np.array([1.0 if side == "sell" else -1.0 for side in orders.side])[self.rows]
        self.most, self.start, end, self.mw = (
            np.array(column, float)[self.rows]
            for column in (
                orders.quantity_mw,
                orders.price_per_mwh,
                orders.end_price_per_mwh,
                [o.mw for o in result.fills],
            )
        )
        self.slope = np.nan_to_num(end - self.start) / self.most
        self.is_block = np.array(list(map(bool, orders.block)), bool)[self.rows]
        self.slack_zone = places[case.slack.zone] if case.slack else 0
        self.slack, self.reserve = np.zeros(case.shape), np.zeros(case.shape[1])
        if case.slack:
            self.slack[self.slack_zone] = [own.mw for own in result.slack]
            self.reserve[:] = [own.reserve_mw for own in result.slack]

    def table(self, rows: Sequence[object], field: str) -> Floats:
        return np.array(list(map(attrgetter(field), rows)), float).reshape(-1, self.case.shape[1])

    def stated(self, field: str) -> Floats:
        return self.table(self.result.prices, field)

    def by_cell(self, values: Floats) -> Floats:
        total = np.zeros(self.case.shape)
        np.add.at(total, self.cells, values)
        return total

    def exports(self, flows: Floats) -> Floats:
        total = np.zeros(self.case.shape)
        np.add.at(total, self.starts, flows)
        np.subtract.at(total, self.ends, flows)
        return total

    def in_zones(self, is_wrong: Flags, problem: str) -> Iterator[str]:
        for zone, period in np.argwhere(is_wrong):
            yield f"{self.case.zones[zone].name}, period {period + 1}: {problem}"

    def on_links(self, is_wrong: Flags, problem: str) -> Iterator[str]:
        for at, period in np.argwhere(is_wrong):
            link = self.case.links[at]
            yield f"{link.from_zone} to {link.to_zone}, period {period + 1}: {problem}"


def differs(a: Floats, b: Floats) -> Flags:
    return ~(abs(a - b) <= TOLERANCE_MW + 1e-10 * abs(b))


def is_outside(mw: Floats, least: Floats | float, most: Floats | float) -> Flags:
    return ~((mw >= least - TOLERANCE_MW) & (mw <= most + TOLERANCE_MW))
