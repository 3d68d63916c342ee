"""The exchange's engine beside numpy's argsort and beside HiGHS, and a book with 500 blocks.

    python benchmarks/exchange.py

Books are seeded. Times run from the orders as arrays to the verified answer.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import linopy
import numpy as np
import xarray as xr

from flexclear.cli.main import tune_process
from flexclear.contracts.drx.clearing import Rules
from flexclear.core.optimisation.linopy_models import solve
from flexclear.core.optimisation.solver import solver_options
from flexclear.core.orderbook.book import NONE, Book
from flexclear.core.time import Horizon
from flexclear.drx.engine.clearing import clear_book

PERIODS, PARTICIPANTS = 96, 200
RULES = Rules(
    horizon=Horizon(day="2027-01-14", timezone="Europe/Berlin", period_minutes=15),
    price_floor_per_mwh=-500,
    price_cap_per_mwh=3000,
)


def generated(segments: int, blocks: int = 0, sloped: float = 0.5, block_mw: float = 40) -> Book:
    """A tenth of the blocks have a parent, and a fifth are in exclusive groups."""
    random, count = np.random.default_rng(0), segments + blocks
    owner, period = random.integers(PARTICIPANTS, size=count), random.integers(PERIODS, size=count)
    is_block, numbers = np.arange(count) >= segments, np.arange(blocks)
    sells = owner % 2 == 0
    start = np.where(is_block, random.normal(70, 15, count), random.uniform(-20, 160, count))
    start += 20 * np.sin(period / 15)  # not rounded, since ties slow argsort down
    rise = random.uniform(0.5, 40, count) * ((random.random(count) < sloped) & ~is_block)
    last = np.minimum(period + is_block * random.integers(1, 24, size=count), PERIODS - 1)
    return Book(
        period_count=PERIODS,
        participants=[f"p{number}" for number in range(PARTICIPANTS)],
        owner=owner,
        sells=sells,
        period=period,
        last_period=last,
        quantity_mw=(random.uniform(0.1, 1, count) * np.where(is_block, block_mw, 20)).round(1),
        start_price=start,
        end_price=start + np.where(sells, rise, -rise),
        block=np.where(is_block, np.arange(count) - segments, NONE),
        block_names=[("p", f"b{number}") for number in numbers],
        parent=np.where(numbers % 10 == 1, numbers - 1, NONE),
        group=np.where(numbers % 10 >= 8, numbers // 10, NONE),
    )


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        started, answer = time.perf_counter(), work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), answer


def welfare(book: Book) -> float:
    periods = clear_book(replace(book), RULES).outcome.periods
    return sum(period.buyer_surplus + period.seller_surplus for period in periods)


def welfare_by_highs(book: Book) -> float:
    sign, most, start, end, period = (
        xr.DataArray(column, {"order": range(len(column))}, name="period")
        for column in (
            2.0 * book.sells - 1,
            book.quantity_mw,
            book.start_price,
            book.end_price,
            book.period,
        )
    )
    model = linopy.Model()
    mw = model.add_variables(0, most)
    model.add_constraints((sign * mw).groupby(period).sum() == 0)
    cost, bend = (sign * start * mw).sum(), sign * (end - start) / most / 2
    model.add_objective((mw * mw * bend).sum() + cost if bend.any() else cost)
    return -solve(model, solver_options(0), 300).objective / 4


def main() -> int:
    tune_process()
    per_segment = []
    for count in (100_000, 300_000, 1_000_000):
        book = generated(count)
        breakpoints = np.append(
            book.start_price, book.end_price[book.end_price != book.start_price]
        )
        sorting, _ = timed(breakpoints.argsort)
        seconds, _ = timed(lambda book=book: welfare(book))
        per_segment.append(seconds / count)
        print(
            f"{count:,} segments: {seconds:.3f} s, {seconds / sorting:.1f} times argsort's "
            f"{sorting:.3f} s, {1e6 * seconds / count:.2f} microseconds each"
        )
    missed = seconds > 10 * sorting or per_segment[-1] > 1.5 * per_segment[0]
    for label, book in (
        ("slopes", generated(2400, sloped=1)),
        ("steps", generated(30_000, sloped=0)),
    ):
        seconds, ours = timed(lambda book=book: welfare(book))
        peer, theirs = timed(lambda book=book: welfare_by_highs(book), repeats=1)
        print(
            f"{len(book.period):,} {label}: {seconds:.3f} s; HiGHS {peer:.2f} s "
            f"({peer / seconds:.0f} times); welfare differs by {abs(ours / theirs - 1):.0e}"
        )
        missed |= abs(ours / theirs - 1) > 1e-6
    for count in (200_000, 50_000):
        book = generated(count, blocks=500)
        seconds, cleared = timed(lambda book=book: clear_book(book, RULES), repeats=1)
        print(
            f"500 blocks and {count:,} segments: {seconds:.1f} s, {cleared.outcome.accepted.sum()} "
            f"accepted, gap {cleared.solver.gap:.4%}, {cleared.solver.rounds} MILPs"
        )
        missed |= cleared.solver.gap > 1e-4
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
