"""What a call has bought of each product, as totals and tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from flexclear.contracts.flex.api import Award
from flexclear.contracts.flex.batteries import BatteryAward, ScheduledMove
from flexclear.contracts.flex.profiles import ProfileAward
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Cell, Table
from flexclear.dashboard.formats import number, payback_period_names, period_names, power
from flexclear.dashboard.visits import Visitor

LEFT_OUT = "Bids left out"


@dataclass(frozen=True)
class CallAwards:
    """These say what became of each bid that a visitor may see."""

    blocks: Sequence[Award] = ()
    profiles: Sequence[ProfileAward] = ()
    batteries: Sequence[BatteryAward] = ()

    @classmethod
    def read(cls, visit: Visitor, call_id: str) -> "CallAwards":
        flex = visit.api.flex
        return cls(flex.awards(call_id), flex.profile_awards(call_id), flex.battery_awards(call_id))

    def of_aggregator(self, name: str) -> "CallAwards":
        return CallAwards(
            [block for block in self.blocks if block.aggregator == name],
            [profile for profile in self.profiles if profile.aggregator == name],
            [battery for battery in self.batteries if battery.aggregator == name],
        )

    @property
    def count(self) -> int:
        return len(self.blocks) + len(self.profiles) + len(self.batteries)

    def amounts(self) -> list[Decimal]:
        """Return the amount of each bid that has won, and still stands."""
        return [
            *(block.amount + block.fee for block in self.blocks if block.mw or block.reserved_mw),
            *(order.amount for order in self._standing_profiles),
            *(battery.amount for battery in self.batteries if battery.moves),
        ]

    def totals(self, horizon: Horizon, money: str) -> dict[str, Cell]:
        blocks, profiles, batteries = self.blocks, self.profiles, self.batteries
        reserved_mwh = horizon.period_hours * sum(block.reserved_mw for block in blocks)
        won = sum(bool(block.mw or block.reserved_mw) for block in blocks)
        of_blocks = {
            "Activated": f"{power(horizon.period_hours * sum(block.mw for block in blocks))} MWh",
            "Reserved": f"{power(reserved_mwh)} MWh" if reserved_mwh else None,
            "Bids awarded": f"{won:,} of {len(blocks):,}",
        }
        ordered, moved = len(self._standing_profiles), sum(bool(bid.moves) for bid in batteries)
        return {
            money: number(sum(self.amounts())),
            **(of_blocks if self._shows_blocks else {}),
            "Profiles ordered": f"{ordered:,} of {len(profiles):,}" if profiles else None,
            "Batteries moved": f"{moved:,} of {len(batteries):,}" if batteries else None,
        }

    def tables(self, horizon: Horizon) -> Iterator[tuple[str, Table]]:
        """Yield each table under its title. The first column of each is the aggregator."""
        periods = period_names(horizon)
        if self._shows_blocks:
            yield "Awards", _award_table(self.blocks, payback_period_names(horizon))
            yield LEFT_OUT, _rejection_table(self.blocks, periods)
        if self.profiles:
            yield "Profiles", _profile_table(self.profiles, periods)
        if self.batteries:
            yield "Batteries", _battery_table(self.batteries, periods)

    @property
    def _shows_blocks(self) -> bool:
        return bool(self.blocks) or not self.count

    @property
    def _standing_profiles(self) -> list[ProfileAward]:
        return [order for order in self.profiles if order.option and not order.cancellation]


def _place(award: Award) -> str:
    """Name what stands behind a bid. Its bus would be only that of one member."""
    return award.portfolio or award.resources or award.area or str(award.bus)


def _award_table(awards: Sequence[Award], periods: Mapping[int, str]) -> Table:
    def row(award: Award) -> list[Cell]:
        place = periods[award.period], _place(award), award.direction
        mw = map(power, (award.quantity_mw, award.mw, award.reserved_mw))
        terms = number(award.price_per_mwh), *mw, number(award.amount + award.fee)
        paybacks = (f"{power(back.mw)} MW at {periods[back.period]}" for back in award.paybacks)
        return [award.aggregator, award.bid, *place, *terms, ", ".join(paybacks)]

    in_order = sorted(awards, key=lambda award: (award.period, award.price_per_mwh))
    rows = [row(award) for award in in_order if award.mw or award.reserved_mw]
    is_by_bus = all(_place(award) == str(award.bus) for award in awards)
    columns = ["Aggregator", "Bid", "Period", ">Bus" if is_by_bus else "Place"]
    columns += ["Direction", ">Price", ">Bid MW"]
    columns += [">Activated MW", ">Reserved MW", ">Amount", "Payback"]
    return Table(columns, rows, "No bid was awarded.")


def _rejection_table(awards: Sequence[Award], periods: Mapping[int, str]) -> Table:
    rows = [
        [bid.aggregator, bid.bid, periods[bid.period], number(bid.price_per_mwh), bid.explanation]
        for bid in awards
        if not (bid.mw or bid.reserved_mw)
    ]
    columns = ["Aggregator", "Bid", "Period", ">Price", "Reason for rejection"]
    return Table(columns, rows, "No bid was left out.")


def _profile_table(profiles: Sequence[ProfileAward], periods: Mapping[int, str]) -> Table:
    def row(order: ProfileAward) -> list[Cell]:
        fate = order.explanation or "Ordered"
        if cancellation := order.cancellation:
            fate = f"Cancelled, since it was {cancellation.cause}."
            if left := sorted({violation.period for violation in cancellation.congestions or ()}):
                fate += f" Congested without it: {', '.join(periods[period] for period in left)}."
        terms = f"{100 * order.factor:.0f}", number(order.amount)
        return [order.aggregator, order.profile, order.option, *terms, fate]

    columns = ["Aggregator", "Profile", "Option", ">Ordered (%)", ">Amount", "Outcome"]
    return Table(columns, [*map(row, profiles)])


def _battery_table(batteries: Sequence[BatteryAward], periods: Mapping[int, str]) -> Table:
    def said(move: ScheduledMove) -> str:
        verb = "gives" if move.mw > 0 else "takes"
        return f"{verb} {power(abs(move.mw))} MW at {periods[move.period]}"

    def row(award: BatteryAward) -> list[Cell]:
        moves = map(said, award.moves)
        terms = power(award.discharged_mwh), number(award.amount)
        return [award.aggregator, award.battery, *terms, award.explanation or ", ".join(moves)]

    columns = ["Aggregator", "Battery", ">Discharged MWh", ">Amount", "Outcome"]
    return Table(columns, [*map(row, batteries)])
