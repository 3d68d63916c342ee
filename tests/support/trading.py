"""Bidders, operators and a reader of events that carry on whatever happens to the platform."""

import itertools
import random
import threading
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from tests.support.cases import DAY, schedule_csv
from tests.support.markets import Exchange, buy, sell
from tests.support.servers import GATE, Market, bid, eventually

_PATIENCE = 300


class Trading:
    """Day after day, a call and an auction are opened, bid in and cleared."""

    def __init__(self, site, seed):
        self.site, self.seed, self.done = site, seed, threading.Event()
        self.market, self.exchange = Market(site), Exchange(site)
        self.bidders = [self.market.aggregator(capacity_mw=10_000) for _ in range(3)]
        for bidder in self.bidders:
            bidder.drx.register_resource(self.exchange.operator.id, "site")
        self.current, self.days, self.heard = None, [], []
        self.acknowledged, self.refused = defaultdict(set), 0

    def __enter__(self):
        self._pool = ThreadPoolExecutor(6)
        self._work = [self._pool.submit(self._bid, bidder) for bidder in self.bidders]
        self._work += [self._pool.submit(self._operate), self._pool.submit(self._listen)]
        return self

    def __exit__(self, *_):
        self.done.set()
        self._pool.shutdown()
        for work in self._work:
            work.result()

    def see_a_day_through(self):
        """One that begins after now."""
        target = len(self.days) + 2
        eventually(lambda: len(self.days) >= target or any(w.done() for w in self._work), _PATIENCE)

    def _operate(self):
        draw, dso, exchange = random.Random(self.seed), self.market.dso, self.exchange
        for number in itertools.takewhile(lambda _: not self.done.is_set(), itertools.count(1)):
            day = DAY.model_copy(update={"day": DAY.day + timedelta(number)})
            schedule = dso.flex.post_schedule(self.market.grid.id, day, schedule_csv({19: 11}))
            dso.flex.congestions(schedule.id, _PATIENCE)
            call = dso.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=GATE))
            auction = exchange.open(horizon=day)
            exchange.buyer.drx.orders.post(auction, [buy("need", 3, 100)])
            self.current = call.id, auction
            eventually(
                lambda: (
                    all(self.acknowledged[subject] for subject in self.current)
                    or self.done.is_set()
                ),
                _PATIENCE,
            )
            self.done.wait(draw.uniform(0, 0.5))
            dso.flex.clear_call(call.id)
            exchange.operator.drx.clear_auction(auction)
            dso.flex.result(call.id, _PATIENCE)
            exchange.operator.drx.result(auction, _PATIENCE)
            self.days.append(self.current)

    def _bid(self, bidder):
        draw = random.Random(f"{self.seed} {self.bidders.index(bidder)}")
        for number in itertools.count():
            if self.done.wait(draw.uniform(0.02, 0.2)):
                return
            if not self.current:
                continue
            name, price, place = f"bid {number}", draw.uniform(10, 90), number % 2
            post, row = [(bidder.flex.bids.post, bid), (bidder.drx.orders.post, sell)][place]
            try:
                post(subject := self.current[place], [row(name, 1, price)])
                self.acknowledged[subject].add((bidder.id, name))
            except ApiError as refusal:
                if "the gate closed" not in str(refusal):
                    raise
                self.refused += 1

    def _listen(self):
        while not self.done.is_set():
            self._hear(wait=1)

    def _hear(self, wait=0):
        cursor = self.heard[-1].cursor if self.heard else "0"
        self.heard += self.bidders[0].registry.events(cursor, wait).items

    def check_that_nothing_is_lost_or_doubled(self):
        dso, operator, paid = self.market.dso, self.exchange.operator, 0
        for call, auction in self.days:
            awards = {(award.aggregator, award.bid) for award in dso.flex.awards(call)}
            fills = {(fill.participant, fill.order) for fill in operator.drx.fills(auction)}
            assert awards == self.acknowledged[call]
            assert fills == self.acknowledged[auction] | {(self.exchange.buyer.id, "need")}
            paid += dso.flex.result(call).cost
        told = [event for user in (dso, operator) for event in user.registry.events().items]
        results = Counter(event.subject_id for event in told if event.type == "result.published")
        assert results == Counter(itertools.chain(*self.days))
        assert [event for event in told if event.type == "job.failed"] == []

        assert sum(entry.amount for entry in dso.registry.ledger_entries()) == -paid < 0
        balance = self.site.user(self.site.admin_key).registry.trial_balance()
        assert (balance.sum, balance.entries > 0) == (0, True)

        self._hear()
        assert self.heard == self.bidders[0].registry.events().items
        opened = [event.subject_id for event in self.heard if event.type.endswith(".opened")]
        assert opened[-2 * len(self.days) :] == [*itertools.chain(*self.days)]
        assert self.site.cli("audit", "verify").returncode == 0
        assert self.refused > 0, "no bid raced a gate"
