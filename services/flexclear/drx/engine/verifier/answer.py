"""Checks an answer order by order, against the prices and against its own figures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flexclear.contracts.drx.clearing import Rules
from flexclear.core.arrays import Flags, Floats
from flexclear.core.orderbook.checks.submitted import ABSENT, Submitted
from flexclear.core.result_checks.claims import imbalance
from flexclear.drx.engine.outcome import Outcome

_PRICE = 1e-6  # per MWh
_MW = 2e-9  # for each order
_EXACT_MW = 5e-11  # for a period in which no fill was rounded
_MONEY = 1e-6  # for each line
_SHARE = 1e-10  # of a sum
_RESOLUTION = 2e-12  # of all MW in a period: sums of them cannot tell less from nothing


def _in_periods(is_right: Flags, fault: str) -> Iterator[str]:
    return (f"{fault} in period {period + 1}" for period in np.flatnonzero(~is_right))


class Answer:
    """The arrays are by *cell*: each order, and then each further period of a block's row."""

    def __init__(self, book: Submitted, rules: Rules, outcome: Outcome) -> None:
        self.book, self.rules, self.outcome = book, rules, outcome
        rows, periods = book.further_periods()

        def by_cell(column: Any) -> Any:
            return np.append(column, column[rows]) if len(rows) else column

        self.owner, self.sells, self.block = map(by_cell, (book.owner, book.sells, book.block))
        self.start, self.end = by_cell(book.start_price), by_cell(book.end_price)
        self.most, self.mw = by_cell(book.quantity_mw), by_cell(outcome.fill_mw)
        self.period = np.append(book.period, periods)
        self.sign, self.side = 2.0 * self.sells - 1, 2 * self.period + ~self.sells
        self.hours, self.prices = rules.horizon.period_minutes / 60, self.stated("price_per_mwh")
        self.price = np.nan_to_num(self.prices)[self.period]
        self.slope = (self.end - self.start) / self.most
        self.gain = self.sign * self.mw * (self.price - self.start - self.slope * self.mw / 2)
        self.traded = self.by_side(self.mw)
        numbers = range(1, book.period_count + 1)
        self.required_mw = np.array([rules.required_mw.get(number, 0.0) for number in numbers])
        count = np.bincount(self.period, minlength=book.period_count)
        offered_mw = self.by_side(self.most).sum(axis=0)
        self.slack_mw = _MW * (count + 1) + _SHARE * offered_mw
        self.noise_mw = _RESOLUTION * offered_mw

    def stated(self, field: str) -> Floats:
        return np.array([getattr(period, field) for period in self.outcome.periods], float)

    def by_side(self, values: Floats) -> Floats:
        """Return the sellers' and the buyers' sums, by period."""
        sums = np.bincount(self.side, values, 2 * self.book.period_count)
        return np.asarray(sums.reshape(-1, 2).T, float)

    def price_faults(self) -> Iterator[str]:
        floor, cap = self.rules.price_floor_per_mwh, self.rules.price_cap_per_mwh
        is_one_sided = (self.by_side(1.0 * (self.block == ABSENT)) == 0).any(axis=0)
        is_idle = np.isnan(self.prices) & is_one_sided & ~self.traded.any(axis=0)
        is_within = (floor - _PRICE <= self.prices) & (self.prices <= cap + _PRICE)
        yield from _in_periods(is_idle | is_within, "the price is missing or outside the limits")

    def balance_faults(self) -> Iterator[str]:
        (sold, bought), volume = self.traded, self.stated("volume_mw")
        block_sold, block_bought = self.by_side(self.mw * (self.block != ABSENT))
        for stated, actual, fault in (
            (volume, sold, "the volume is not what is sold"),
            (volume, bought + self.stated("operator_mw"), "the volume is not what is bought"),
            (self.stated("block_sell_mw"), block_sold, "blocks sell another volume"),
            (self.stated("block_buy_mw"), block_bought, "blocks buy another volume"),
        ):
            yield from _in_periods(np.abs(stated - actual) <= self.slack_mw, fault)

    def requirement_faults(self) -> Iterator[str]:
        missing = self.required_mw - self.traded[0]
        operator_mw, slack = self.stated("operator_mw"), self.slack_mw
        is_needed = (operator_mw == 0) | ((operator_mw > 0) & (missing >= -slack))
        yield from _in_periods(is_needed, "the operator buys more than is required")
        is_stated = np.abs(self.stated("unmet_mw") - missing.clip(0)) <= slack
        yield from _in_periods(is_stated, "another volume is unmet")
        unsold = self.by_side((self.most - self.mw) * (self.block == ABSENT))[0]
        is_scarce = (unsold <= slack) & (self.prices >= self.rules.price_cap_per_mwh - _PRICE)
        is_met = missing <= slack
        yield from _in_periods(is_met | is_scarce, "the required volume is missed needlessly")

    def fill_faults(self) -> Iterator[str]:
        """An order's last MW must not lose, and one more must not gain."""
        margin = self.sign * (self.price - self.start - self.slope * self.mw)
        noise_mw = self.noise_mw[self.period]
        slack = _PRICE + np.abs(self.slope) * (_MW + noise_mw)
        is_short = (margin > slack) & (self.mw < self.most - noise_mw)
        is_short &= ~np.isnan(self.prices)[self.period]
        is_wrong = (is_short | ((margin < -slack) & (self.mw > noise_mw))) & (self.block == ABSENT)
        is_wrong |= ~((self.mw >= 0) & (self.mw <= self.most))
        for cell in np.flatnonzero(is_wrong):
            yield f"an order of {self.name(cell)} is not filled as it asks"

    def tie_faults(self) -> Iterator[str]:
        """Steps of one side, period and price are all filled by the same share."""
        is_step = (self.block == ABSENT) & (self.slope == 0)
        cells = np.flatnonzero(is_step & (np.abs(self.start - self.price) <= _PRICE))
        tie = np.unique(self.side[cells] + 1j * self.start[cells], return_inverse=True)[1]
        most, mw = self.most[cells], self.mw[cells]
        due_mw = most * (np.bincount(tie, mw) / np.bincount(tie, most))[tie]
        for cell in cells[np.abs(mw - due_mw) > self.slack_mw[self.period[cells]]]:
            yield f"a step of {self.name(cell)} does not get its share of a tie"

    def price_rule_faults(self) -> Iterator[str]:
        """Where a range of prices would do and no block or required volume has a say, the price is
        its middle. If one end is the floor or the cap, it is the other end."""
        floor, cap = self.rules.price_floor_per_mwh, self.rules.price_cap_per_mwh
        is_ruled = ~np.isnan(self.prices) & (self.required_mw == 0)
        is_ruled &= np.abs(self.traded[0] - self.traded[1]) < _EXACT_MW
        is_ruled[self.period[(self.mw > 0) & ((self.mw < self.most) | (self.block != ABSENT))]] = 0
        if not is_ruled.any():
            return
        cells = np.flatnonzero(is_ruled[self.period] & (self.block == ABSENT))
        is_filled, periods = self.mw[cells] > 0, self.period[cells]
        # An order that is lost in the sums need not bound the price, and a slope does so loosely.
        noise_mw, slack = _MW + self.noise_mw[periods], np.full(len(is_ruled), _PRICE)
        is_ruled[periods[self.most[cells] <= noise_mw]] = False
        np.maximum.at(slack, periods, _PRICE + np.abs(self.slope[cells]) * noise_mw)
        limits = np.where(is_filled, self.end[cells], self.start[cells])
        is_below = is_filled == self.sells[cells]
        lowest, highest = np.full(len(is_ruled), floor), np.full(len(is_ruled), cap)
        np.maximum.at(lowest, periods[is_below], limits[is_below])
        np.minimum.at(highest, periods[~is_below], limits[~is_below])
        has_low, has_high = lowest > floor, highest < cap
        ruled = np.select(
            [has_low & has_high, has_low, has_high],
            [(lowest + highest) / 2, lowest, highest],
            np.clip(0.0, floor, cap),
        )
        is_right = ~is_ruled | (np.abs(self.prices - ruled) <= slack)
        yield from _in_periods(is_right, "the price is not the one that the rule picks")

    def block_faults(self) -> Iterator[str]:
        accepted, cells = self.outcome.accepted, np.flatnonzero(self.block != ABSENT)
        for cell in cells[self.mw[cells] != self.most[cells] * accepted[self.block[cells]]]:
            yield f"a block of {self.name(cell)} is neither accepted in full nor rejected"

    def loss_faults(self) -> Iterator[str]:
        cells = np.flatnonzero(self.block != ABSENT)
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
            is_right = np.abs(self.stated(field) - actual) <= slack
            yield from _in_periods(is_right, f"{field} is wrong")

    def payment_faults(self) -> Iterator[str]:
        """Payments, and the positions that go to the ledger, must be the fills at the prices."""
        payments = self.outcome.payments
        positions = self.outcome.positions
        count = len(self.book.participants)
        if total := imbalance(payments):
            yield f"the payments add up to {total}"
        worth = self.hours * self.mw * self.price
        owed = np.bincount(self.owner, self.sign * worth, count)
        prices = np.nan_to_num(self.prices)
        booked = self.hours * positions.mw * prices[positions.period] * (2.0 * positions.sells - 1)
        lines = np.bincount(positions.owner, minlength=count) + 1
        turnover = np.bincount(self.owner, np.abs(worth), count)
        slack = lines * (_MONEY + _MW * np.abs(prices).max()) + _SHARE * turnover
        stated = np.array(payments, float)
        for amounts in (stated[:-1], np.bincount(positions.owner, booked, count)):
            for owner in np.flatnonzero(~(np.abs(amounts - owed) <= slack)):
                yield f"{self.book.participants[owner]} is not paid its fills at the prices"
        rounding = slack.sum() + self.slack_mw @ np.abs(prices) + _MONEY * len(prices)
        if not abs(stated[-1] + self.stated("operator_cost").sum()) <= rounding:
            yield "the operator pays more or less than its purchases cost"

    def curve_faults(self) -> Iterator[str]:
        """Each curve must run the right way, and have its orders' length and area."""
        mw = self.most * (self.block == ABSENT)
        lengths = self.by_side(mw).T.ravel()
        areas = self.by_side(mw * (self.start + self.end) / 2).T.ravel()
        for at, (prices, totals) in enumerate(self.outcome.curves):
            slack = self.slack_mw[at // 2] + 1e-9 * lengths[at]
            area_slack = slack * np.abs(prices).max(initial=0.0) + _PRICE * lengths[at]
            is_right = abs(totals.max(initial=0.0) - lengths[at]) <= slack
            dearer = np.diff(prices) * (-1 if at % 2 else 1)
            is_right &= dearer.min(initial=0.0) >= -_PRICE
            is_right &= np.diff(totals).min(initial=0.0) >= -slack
            if not (is_right and abs(np.trapezoid(prices, totals) - areas[at]) <= area_slack):
                yield f"a curve of period {at // 2 + 1} is not the sum of its orders"

    def name(self, cell: np.intp) -> str:
        return f"{self.book.participants[self.owner[cell]]} in period {self.period[cell] + 1}"
