"""Registering a large fleet, and bidding with positions checked, on the deployment's topology.

    python -m benchmarks.register

The peers are those of `benchmarks.deployment`, on the same PostgreSQL and in the same run.
"""

import sys
from datetime import UTC, datetime
from statistics import median

from stdnum import ean

from benchmarks.deployment import LEAST_RATE, ROUNDS, Bench, bare_route, in_turns, timed
from flexclear.chassis.storage.database import new_id
from flexclear.core.tables import to_csv
from tests.support.cases import TWO_FEEDERS
from tests.support.compose import Stack

RESOURCES, PER_PORTFOLIO, MOST_BULK = 100_000, 50, 3


def connections(series: int, count: int) -> list[str]:
    stems = (f"87{series:03}{number:012}" for number in range(count))
    return [stem + ean.calc_check_digit(stem) for stem in stems]


def fleet(names: list[str]) -> list[dict[str, object]]:
    terms = {"technology": "heat_pump", "down_mw": 0.002, "max_run_minutes": 120}
    return [
        {"name": f"Pump {at}", "connection": name, "up_mw": (1 + at % 90) / 10_000}
        | terms
        | {"portfolio": f"Street {at // PER_PORTFOLIO}"}
        for at, name in enumerate(names)
    ]


def registering_seconds(bench: Bench, turn: int) -> list[float]:
    """Over HTTP; then as many rows into the same table, by SQLAlchemy and by COPY."""
    dso, names = bench.market.dso, connections(3 * turn, RESOURCES)
    grid = dso.flex.upload_grid(f"grid {turn}", TWO_FEEDERS)
    dso.flex.connections.put(grid.id, to_csv(["connection", "bus"], ([name, 3] for name in names)))
    rows, user = fleet(names), bench.stack.join("aggregator")
    content = to_csv(list(rows[0]), (list(row.values()) for row in rows))
    seconds = [timed(lambda: user.flex.register_resources(grid.id, content))]
    assert sum(portfolio.members for portfolio in user.registry.portfolios()) == RESOURCES
    alike = {"grid_id": grid.id, "dso_id": dso.id, "bus": 3, "version": 1, "status": "pending"}
    alike |= {"min_run_minutes": 0, "rest_minutes": 60, "notice_minutes": 0, "was_approved": False}
    for series, peer in enumerate((bench.insert, bench.copy), 3 * turn + 1):
        own = {"aggregator_id": bench.stack.join("aggregator").id, "created_at": datetime.now(UTC)}
        stored = [
            row | alike | own | {"id": new_id("resource")}
            for row in fleet(connections(series, RESOURCES))
        ]
        seconds.append(peer("resources", stored))
    return seconds


def give_portfolios(bench: Bench) -> None:
    """Give each seller one portfolio, which is large enough for all its bids."""
    flex, grid_id = bench.market.dso.flex, bench.market.grid.id
    names = connections(999, PER_PORTFOLIO * len(bench.sellers))
    flex.connections.put(grid_id, [{"connection": name, "bus": 3} for name in names])
    for at, seller in enumerate(bench.sellers):
        own = fleet(names[at * PER_PORTFOLIO :][:PER_PORTFOLIO])
        seller.flex.register_resources(grid_id, [row | {"up_mw": 100} for row in own])
    flex.decide_resources(grid_id, [{"resource": name, "decision": "approve"} for name in names])


def main() -> int:
    with Stack({"FLEXCLEAR_REQUESTS_PER_SECOND": "1e6"}) as stack, bare_route(stack) as port:
        bench = Bench(stack, port)
        turns = [registering_seconds(bench, turn) for turn in range(ROUNDS)]
        ours, inserted, copied = map(median, zip(*turns, strict=True))
        print(
            f"{RESOURCES:,} resources: {ours:.2f} s, {ours / inserted:.1f} times a bulk insert "
            f"({inserted:.2f} s) and {ours / copied:.1f} times COPY ({copied:.2f} s)"
        )
        give_portfolios(bench)
        _, *shares = in_turns(
            {
                "Bare insert": bench.bare_posts,
                "One bid at a bus": lambda: bench.posts(with_key=False),
                "One bid on a resource": lambda: bench.posts(False, bus=None, resources="Pump 7"),
                "One bid on a portfolio": lambda: bench.posts(
                    False, bus=None, portfolio="Street 0"
                ),
            }
        )
    return not (ours <= MOST_BULK * min(inserted, copied) and min(shares) >= LEAST_RATE)


if __name__ == "__main__":
    sys.exit(main())
