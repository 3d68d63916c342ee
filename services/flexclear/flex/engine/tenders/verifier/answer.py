"""A tender's result beside its case, window by window, as the checks read it."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from flexclear.contracts.flex.tender_clearing import (
    LEAST_ENDURANCE,
    MOST_OVERSIZE,
    StateFinding,
    TenderAward,
    TenderBid,
    TenderReason,
    TenderResult,
    TenderSpending,
    TenderWindow,
    UseLevel,
    WindowOutcome,
)
from flexclear.flex.engine.tenders.case import TenderCase

MW = 1e-6
"""A quantity may be off by so much."""

Address = int | str
"""An address is a bus's index or a portfolio's name."""


def address_of(bid: TenderBid) -> Address:
    return bid.portfolio or bid.bus


@dataclass(frozen=True, eq=False)
class WindowAnswer:
    window: TenderWindow
    hours: float
    spending: TenderSpending
    totals: WindowOutcome
    awards: list[tuple[TenderBid, TenderAward]]
    findings: dict[str | None, StateFinding]
    members: dict[str, dict[int, float]]
    """Each portfolio has its MW by bus, in the window's direction."""

    @cached_property
    def curve(self) -> list[UseLevel]:
        return self.window.use_curve()

    @cached_property
    def winners(self) -> list[tuple[TenderBid, TenderAward]]:
        return [(bid, award) for bid, award in self.awards if award.mw]

    @property
    def needs_relief(self) -> bool:
        return any(name and finding.before for name, finding in self.findings.items())

    @property
    def slack_mw(self) -> float:
        """A sum over the window's awards may be off by so much."""
        return MW * max(1.0, self.window.quantity_mw) + 1e-8 * len(self.winners)

    def most_mw(self, bid: TenderBid) -> float:
        return min(bid.quantity_mw, MOST_OVERSIZE * self.window.quantity_mw)

    def turn(self, bid: TenderBid, level: UseLevel) -> float:
        """Return the share of the level's longest run that the bid can last."""
        if bid.max_run_minutes is None or level.run_minutes is None:
            return 1.0
        return min(bid.max_run_minutes / level.run_minutes, 1.0)

    def bars(self, bid: TenderBid) -> list[TenderReason]:
        """List the rules by which the bid's own terms keep it out."""
        caps = self.spending.availability_cap_per_mwh, self.spending.use_cap_per_mwh
        endurance = max(
            min(
                (bid.max_hours or level.hours) / level.hours,
                self.turn(bid, level),
                self.turn(bid, level) * (bid.max_runs or 1e9) / (level.runs or 1.0),
            )
            for level in self.curve
        )
        applies: dict[TenderReason, bool] = {
            "above_availability_cap": _is_above(bid.availability_price_per_mwh, caps[0]),
            "above_use_cap": _is_above(bid.use_price_per_mwh, caps[1]),
            "minimum_too_large": bid.min_quantity_mw > self.most_mw(bid) * (1 + 1e-12),
            "limits_too_tight": endurance < LEAST_ENDURANCE * (1 - 1e-12),
        }
        return [reason for reason, does in applies.items() if does]

    def use_by_address(self, level: int) -> dict[Address, float]:
        found: dict[Address, float] = defaultdict(float)
        for bid, award in self.winners:
            found[address_of(bid)] += award.use_mw[level]
        return found

    def dispatch_by_address(self, finding: StateFinding) -> dict[Address, float]:
        found: dict[Address, float] = defaultdict(float)
        for bid, _ in self.winners:
            found[address_of(bid)] += finding.dispatch.get(bid.id, 0.0)
        return found


def _is_above(price: float, cap: float | None) -> bool:
    return cap is not None and price > cap


def row_faults(case: TenderCase, result: TenderResult) -> Iterator[str]:
    """Each bid, window and state has exactly one row, and each winner a use at every level."""
    stated = {state.window for state in case.states}
    states: list[tuple[str | None, ...]]
    states = [(state.window, state.id, state.contingency) for state in case.states]
    states += [(window.id, None, None) for window in case.windows if window.id not in stated]
    tables: dict[str, tuple[list[object], list[object]]] = {
        "bid": (
            [(bid.id, bid.window) for bid in case.bids],
            [(award.bid, award.window) for award in result.awards],
        ),
        "window": ([row.id for row in case.windows], [row.window for row in result.windows]),
        "state": ([*states], [(row.window, row.state, row.contingency) for row in result.states]),
    }
    for name, (expected, listed) in tables.items():
        for key in Counter(expected) - Counter(listed):
            yield f"the {name} {key} has no row"
        for key in Counter(listed) - Counter(expected):
            yield f"the row of the {name} {key} is one too many"
    levels = {window.id: len(window.use_curve()) for window in case.windows}
    for award in result.awards:
        if len(award.use_mw) != (levels.get(award.window) if award.mw else 0):
            yield f"{award.bid} does not have one use for each level that it serves"


def answers_by_window(case: TenderCase, result: TenderResult) -> dict[str, WindowAnswer]:
    """Join the result to the case. It must have no `row_faults`."""
    awards, totals = (
        {row.bid: row for row in result.awards},
        {row.window: row for row in result.windows},
    )
    answers = {}
    for window in case.windows:
        members: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for member in case.portfolios:
            if member.direction in (None, window.direction):
                members[member.portfolio][member.bus] += member.capacity_mw
        answers[window.id] = WindowAnswer(
            window=window,
            hours=window.hours(case.timezone),
            spending=case.spending,
            totals=totals[window.id],
            awards=[(bid, awards[bid.id]) for bid in case.bids if bid.window == window.id],
            findings={row.state: row for row in result.states if row.window == window.id},
            members=members,
        )
    return answers
