"""What aggregators offer: blocks, and profiles over several periods."""

from collections import defaultdict
from collections.abc import Collection
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period

Direction = Literal["up", "down"]
"""`up` lowers net load and `down` raises it."""

MOST_PRICE_PER_MWH = 1e6
LEAST_QUANTITY_MW, MOST_QUANTITY_MW = 1e-6, 1e5

Quantity = Annotated[float, Field(ge=LEAST_QUANTITY_MW, le=MOST_QUANTITY_MW), NUMERIC]
Price = Annotated[float, Field(ge=-1e9, le=1e9), NUMERIC]
Factor = Annotated[
    float,
    Field(ge=0.01, le=1, multiple_of=0.01),
    NUMERIC,
    AfterValidator(lambda factor: round(factor, 2)),
]
FACTOR_STEPS = 100
"""A profile is ordered in whole percent, as Shapeshifter requires."""


class BlockTerms(Model):
    """What an aggregator offers at one bus in one period."""

    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Quantity
    price_per_mwh: Annotated[float, Field(ge=-MOST_PRICE_PER_MWH, le=MOST_PRICE_PER_MWH), NUMERIC]
    min_quantity_mw: Annotated[float, Field(ge=0), NUMERIC] = 0.0
    """The least that may be activated, if anything is. Equal to the quantity: all or nothing."""
    reactive_mvar_per_mw: Annotated[float, Field(ge=-10, le=10), NUMERIC] = 0.0
    """Reactive load that moves with each MW of load, in activation and payback alike."""
    payback_factor: Annotated[float, Field(ge=0, le=10), NUMERIC] = 0.0
    """Energy taken back in other periods, for each unit activated."""
    payback_from: Period | None = None
    """The first period of the payback window. Defaults to the day's first."""
    payback_to: Period | None = None
    """The last period of the payback window. Defaults to the day's last.

    Periods count on into the next day, up to its last. Each of the window's periods there takes the
    mean payback of the whole window.
    """
    payback_cap_mw: Quantity | None = None
    """The most payback in any one period."""

    reservation_fee: Annotated[float, Field(ge=0, le=1e9), NUMERIC] | None = None
    """A fee offers the block as an option too. All of it is owed if any part is reserved."""
    activation_price_per_mwh: (
        Annotated[float, Field(ge=0, le=MOST_PRICE_PER_MWH), NUMERIC] | None
    ) = None
    """This is paid if the option is used. It defaults to `price_per_mwh`."""

    @property
    def option_price_per_mwh(self) -> float:
        price = self.activation_price_per_mwh
        return self.price_per_mwh if price is None else price

    def payback_periods(self, period_count: int, later_only: bool = False) -> list[int]:
        """List the payback window without the block's own period, if the block needs payback.

        Periods above `period_count` lie in the next day.
        """
        first = max(self.payback_from or 1, self.period + 1 if later_only else 1)
        window = range(first, (self.payback_to or period_count) + 1) if self.payback_factor else ()
        return [period for period in window if period != self.period]


class Block(BlockTerms):
    """A row of a case's bids."""

    id: Label
    aggregator: Label
    resource: Label | None = None
    """The block keeps to the limits of this one of the case's `resources`."""
    portfolio: Label | None = None
    """Any members of this one of the case's `portfolios` may deliver it, whatever its `bus`."""


class Move(Model):
    """A profile's change of load at one bus in one period."""

    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Annotated[float, Field(gt=0, le=1e5), NUMERIC]

    @property
    def injection_mw(self) -> float:
        return self.quantity_mw if self.direction == "up" else -self.quantity_mw


class ProfileOption(Model):
    """The moves of one alternative, payback among them, are ordered together and by one factor."""

    name: Label
    price: Price
    """This is the price of all the moves together, at a factor of 1."""
    min_activation_factor: Factor = 1.0
    moves: list[Move]

    def keeps_to_price_limit(self, period_hours: float, congested: Collection[int]) -> bool:
        """Say whether the price per MWh is within the limit that holds for a block."""
        return abs(self.price_per_mwh(period_hours, congested)) <= MOST_PRICE_PER_MWH * (1 + 1e-9)

    def price_per_mwh(self, period_hours: float, congested: Collection[int]) -> float:
        """Return the price by which limits and caps judge it.

        Padding must not lower that price. So its MWh are those in the `congested` periods, or those
        of its largest period if they are more. Moves in opposite directions do not add up.
        """
        by_way: dict[tuple[int, Direction], float] = defaultdict(float)
        for move in self.moves:
            by_way[move.period, move.direction] += move.quantity_mw
        mw = {
            period: max(by_way.get((period, way), 0.0) for way in get_args(Direction))
            for period, _ in by_way
        }
        counted = max(sum(mw[period] for period in mw if period in congested), *mw.values())
        return self.price / (counted * period_hours)


class Profile(Model):
    """A bid over several periods. At most one of its options is ordered."""

    id: Label
    aggregator: Label
    options: list[ProfileOption]
    portfolio: Label | None = None
    """Any members of this one of the case's `portfolios` may make its moves, whatever their bus."""
