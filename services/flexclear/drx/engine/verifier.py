"""Checks an answer order by order. It sorts nothing, and knows no curve or model of the engine."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexclear.contracts.common import Verification
from flexclear.contracts.drx.clearing import Rules
from flexclear.contracts.verification import check, report
from flexclear.core.arrays import Flags, Floats
from flexclear.core.orderbook.book import NONE, Book
from flexclear.drx.engine.outcome import Outcome

_PRICE = 1e-6  # per MWh
_MW = 2e-9  # for each order
_MONEY = 1e-6  # for each line
_SHARE = 1e-10  # of a sum


def verify(book: Book, rules: Rules, outcome: Outcome) -> Verification:
    answer = _Answer(book, rules, outcome)
    checks = [
        check("prices", answer.price_faults()),
        check("balance", answer.balance_faults()),
        check("required_volume", answer.requirement_faults()),
        check("curves_filled", answer.fill_faults()),
        check("blocks", answer.block_faults()),
        check("no_block_loses", answer.loss_faults()),
        check("surplus", answer.surplus_faults()),
        check("payments", answer.payment_faults()),
        check("aggregate_curves", answer.curve_faults()),
    ]
    return report("flexclear, order by order", checks)


def _in_periods(is_right: Flags, fault: str) -> Iterator[str]:
    return (f"{fault} in period {period + 1}" for period in np.flatnonzero(~is_right))


class _Answer:
    """Its arrays are by *cell*: each order, and then each further period of a block's row."""

    def __init__(self, book: Book, rules: Rules, outcome: Outcome) -> None:
        self.book, self.rules, self.outcome = book, rules, outcome
        further = [
            (row, period)
            for row in np.flatnonzero(book.last_period > book.period).tolist()
            for period in range(book.period[row] + 1, book.last_period[row] + 1)
        ]
        rows, periods = np.array(further, np.intp).reshape(-1, 2).T

        def by_cell(column: Any) -> Any:
            return np.append(column, column[rows]) if further else column

        self.owner, self.sells, self.block = map(by_cell, (book.owner, book.sells, book.block))
        self.start, self.end = by_cell(book.start_price), by_cell(book.end_price)
        self.most, self.mw = by_cell(book.quantity_mw), by_cell(outcome.fill_mw)
        self.period = np.append(book.period, periods)
        self.sign, self.side = 2.0 * self.sells - 1, 2 * self.period + ~self.sells
        self.hours, self.prices = rules.horizon.period_hours, self.stated("price_per_mwh")
        self.price = np.nan_to_num(self.prices)[self.period]
        self.slope = (self.end - self.start) / self.most
        self.gain = self.sign * self.mw * (self.price - self.start - self.slope * self.mw / 2)
        self.traded = self.by_side(self.mw)
        count = np.bincount(self.period, minlength=book.period_count)
        self.slack_mw = _MW * (count + 1) + _SHARE * self.by_side(self.most).sum(axis=0)

    def stated(self, field: str) -> Floats:
        return np.array([getattr(period, field) for period in self.outcome.periods], float)

    def by_side(self, values: Floats) -> Floats:
        """Sellers' and buyers' sums, by period."""
        return np.asarray(
            np.bincount(self.side, values, 2 * self.book.period_count).reshape(-1, 2).T, float
        )

    def price_faults(self) -> Iterator[str]:
        floor, cap = self.rules.price_floor_per_mwh, self.rules.price_cap_per_mwh
        is_one_sided = (self.by_side(1.0 * (self.block == NONE)) == 0).any(axis=0)
        is_idle = np.isnan(self.prices) & is_one_sided & ~self.traded.any(axis=0)
        is_within = (floor - _PRICE <= self.prices) & (self.prices <= cap + _PRICE)
        yield from _in_periods(is_idle | is_within, "the price is missing or outside the limits")

    def balance_faults(self) -> Iterator[str]:
        (sold, bought), volume = self.traded, self.stated("volume_mw")
        block_sold, block_bought = self.by_side(self.mw * (self.block != NONE))
        for stated, actual, fault in (
            (volume, sold, "the volume is not what is sold"),
            (volume, bought + self.stated("operator_mw"), "the volume is not what is bought"),
            (self.stated("block_sell_mw"), block_sold, "blocks sell another volume"),
            (self.stated("block_buy_mw"), block_bought, "blocks buy another volume"),
        ):
            yield from _in_periods(np.abs(stated - actual) <= self.slack_mw, fault)

    def requirement_faults(self) -> Iterator[str]:
        periods = range(1, self.book.period_count + 1)
        missing = np.array([self.rules.required_mw.get(p, 0.0) for p in periods]) - self.traded[0]
        operator_mw, slack = self.stated("operator_mw"), self.slack_mw
        is_needed = (operator_mw == 0) | ((operator_mw > 0) & (missing >= -slack))
        yield from _in_periods(is_needed, "the operator buys more than is required")
        is_stated = np.abs(self.stated("unmet_mw") - missing.clip(0)) <= slack
        yield from _in_periods(is_stated, "another volume is unmet")
        unsold = self.by_side((self.most - self.mw) * (self.block == NONE))[0]
        is_scarce = (unsold <= slack) & (self.prices >= self.rules.price_cap_per_mwh - _PRICE)
        yield from _in_periods(
            (missing <= slack) | is_scarce, "the required volume is missed needlessly"
        )

    def fill_faults(self) -> Iterator[str]:
        """Its last MW must not lose, and one more must not gain."""
        margin = self.sign * (self.price - self.start - self.slope * self.mw)
        slack = _PRICE + np.abs(self.slope) * _MW
        is_short = (margin > slack) & (self.mw < self.most) & ~np.isnan(self.prices)[self.period]
        is_wrong = (is_short | ((margin < -slack) & (self.mw > 0))) & (self.block == NONE)
        is_wrong |= ~((self.mw >= 0) & (self.mw <= self.most))
        for cell in np.flatnonzero(is_wrong):
            yield f"an order of {self.name(cell)} is not filled as it asks"

    def block_faults(self) -> Iterator[str]:
        book, accepted, cells = self.book, self.outcome.accepted, np.flatnonzero(self.block != NONE)
        for cell in cells[self.mw[cells] != self.most[cells] * accepted[self.block[cells]]]:
            yield f"a block of {self.name(cell)} is neither accepted in full nor rejected"
        groups: set[int] = set()
        for block in np.flatnonzero(accepted):
            if book.parent[block] != NONE and not accepted[book.parent[block]]:
                yield f"{'/'.join(book.block_names[block])} is accepted without its parent"
            if book.group[block] in groups - {NONE}:
                yield f"{'/'.join(book.block_names[block])} is accepted with another of its group"
            groups.add(book.group[block])

    def loss_faults(self) -> Iterator[str]:
        cells = np.flatnonzero(self.block != NONE)
        gains = np.bincount(self.block[cells], self.gain[cells] + _PRICE * self.mw[cells])
        for block in np.flatnonzero(gains < 0):
            yield f"{'/'.join(self.book.block_names[block])} is accepted at a loss"

    def surplus_faults(self) -> Iterator[str]:
        sellers, buyers = self.hours * self.by_side(self.gain)
        cost = self.hours * self.stated("operator_mw") * np.nan_to_num(self.prices)
        slack = _MONEY + _PRICE * self.traded[0] + 1e-9 * (np.abs(sellers) + np.abs(buyers))
        for field, actual in (
            ("seller_surplus", sellers),
            ("buyer_surplus", buyers),
            ("operator_cost", cost),
        ):
            yield from _in_periods(
                np.abs(self.stated(field) - actual) <= slack, f"{field} is wrong"
            )

    def payment_faults(self) -> Iterator[str]:
        """Everybody's, and what the positions that go to the ledger add up to."""
        payments, positions, count = (
            self.outcome.payments,
            self.outcome.positions,
            len(self.book.participants),
        )
        if total := sum(payments):
            yield f"the payments add up to {total}"
        worth = self.hours * self.mw * self.price
        owed = np.bincount(self.owner, self.sign * worth, count)
        prices = np.nan_to_num(self.prices)
        booked = self.hours * positions.mw * prices[positions.period] * (2.0 * positions.sells - 1)
        lines = np.bincount(positions.owner, minlength=count) + 1
        slack = lines * (_MONEY + _MW * np.abs(prices).max()) + _SHARE * np.bincount(
            self.owner, np.abs(worth), count
        )
        stated = np.array(payments, float)
        for amounts in (stated[:-1], np.bincount(positions.owner, booked, count)):
            for owner in np.flatnonzero(~(np.abs(amounts - owed) <= slack)):
                yield f"{self.book.participants[owner]} is not paid its fills at the prices"
        rounding = slack.sum() + self.slack_mw @ np.abs(prices) + _MONEY * len(prices)
        if not abs(stated[-1] + self.stated("operator_cost").sum()) <= rounding:
            yield "the operator pays more or less than its purchases cost"

    def curve_faults(self) -> Iterator[str]:
        """Each has the length of its orders, and the area under them."""
        mw = self.most * (self.block == NONE)
        lengths, areas = (
            self.by_side(mw).T.ravel(),
            self.by_side(mw * (self.start + self.end) / 2).T.ravel(),
        )
        for at, (prices, totals) in enumerate(self.outcome.curves):
            slack = self.slack_mw[at // 2] + 1e-9 * lengths[at]
            area_slack = slack * np.abs(prices).max(initial=0.0) + _PRICE * lengths[at]
            is_right = abs(totals.max(initial=0.0) - lengths[at]) <= slack
            if not (is_right and abs(np.trapezoid(prices, totals) - areas[at]) <= area_slack):
                yield f"a curve of period {at // 2 + 1} is not the sum of its orders"

    def name(self, cell: np.intp) -> str:
        return f"{self.book.participants[self.owner[cell]]} in period {self.period[cell] + 1}"
