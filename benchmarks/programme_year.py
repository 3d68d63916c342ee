"""What a programme's day costs after a year of history, against a day of its first week.

    python -m benchmarks.programme_year [--days N] [--postgres URL --redis URL]

One rehearsal plays a year of days that are all alike. Its next seven days then take turns with the
first seven of a new rehearsal, so that both meet the same machine.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path
from statistics import median
from types import SimpleNamespace

import psutil

from flexclear.contracts.flex.tenders import NewTender
from tests.support.harbours import read
from tests.support.rehearsals import Port, local, rehearsal

WEEK, MOST_RATIO = 7, 1.2
_EVENING = {19: 6.4}


class Year:
    """Each day has an assessment, a call for options, their use, and readings to settle them."""

    def __init__(self, server, days: int) -> None:
        self.server, self.port = server, (port := Port(server))
        strategy = {"sure_congested": "option"}
        port.start(errors={"scenarios": 100, "mape": 0.005}, strategy=strategy, timetable={})
        self.sellers = {
            "quay_1": port.seller("quay 1", price=None),
            "quay_2": port.seller("quay 2", price=150, offer={"reservation_fee_per_mwh": 5}),
        }
        season = {"first_day": port.day, "last_day": port.day + timedelta(days + WEEK + 2)}
        window = season | {"id": "w", "direction": "up", "from_time": "17:00", "to_time": "20:00"}
        fields = {"grid_id": port.grid_id, "name": "Year", "gate_at": local(port.eve, "09:00")}
        fields |= {"windows": [window | {"quantity_mw": 0.5}], "spending": {"budget": 1e6}}
        tender = port.flex.open_tender(NewTender(**fields))
        prices = {"availability_price_per_mwh": 5, "use_price_per_mwh": 90}
        bid = {"id": "a", "window": "w", "resources": "quay 1", "quantity_mw": 0.5} | prices
        self.sellers["quay_1"].flex.tender_bids.post(tender.id, [bid])
        self.today = port.eve
        self.play_day()
        self.play_day()

    def play_day(self) -> tuple[float, float]:
        """Return the processor seconds of all the platform's processes, and the seconds in all."""
        port, before = self.port, (self._processor_seconds(), time.perf_counter())
        port.forecast(_EVENING, tomorrow := self.today + timedelta(1))
        self._meter("baselines", tomorrow, 2.0)
        port.until("08:00", tomorrow)
        for seller in self.sellers.values():
            due = seller.registry.dispatches(first_day=self.today, last_day=self.today)
            seller.registry.acknowledge_dispatches(dispatch.id for dispatch in due)
        self._meter("readings", self.today, 1.0)
        self.today = tomorrow
        return self._processor_seconds() - before[0], time.perf_counter() - before[1]

    def _meter(self, channel: str, day: date, mw: float) -> None:
        horizon = self.port.horizon.model_copy(update={"day": day})
        for name, seller in self.sellers.items():
            for period in _EVENING:
                read(seller, channel, horizon, period, **{name: mw})

    def _processor_seconds(self) -> float:
        processes = psutil.Process(self.server.process.pid), *self.server.descendants()
        return sum(sum(process.cpu_times()[:4]) for process in processes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--postgres")
    parser.add_argument("--redis")
    given = parser.parse_args()
    config = SimpleNamespace(getoption=lambda name: getattr(given, name.removeprefix("--")))
    with ExitStack() as stack:

        def begin() -> Year:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            return Year(stack.enter_context(rehearsal(folder, config, "2027-01-03")), given.days)

        old = begin()
        for number in range(given.days):
            processor, _ = old.play_day()
            if number % 30 == 0:
                print(f"day {number + 1}: {processor:.2f} s", file=sys.stderr, flush=True)
        young = begin()
        turns = [(young.play_day(), old.play_day()) for _ in range(WEEK)]
        lines = len(old.port.dso.registry.settlement_lines())
    first, later = (
        [median(cost) for cost in zip(*side, strict=True)] for side in zip(*turns, strict=True)
    )
    print(f"After {given.days} days, with {lines:,} settlement lines. Medians of {WEEK} days:")
    for name, at in (("processor time", 0), ("elapsed time", 1)):
        ratio = later[at] / first[at]
        print(f"{name}: {first[at]:.2f} s at first, {later[at]:.2f} s later, {ratio:.2f} times")
    return int(later[0] > MOST_RATIO * first[0])


if __name__ == "__main__":
    sys.exit(main())
