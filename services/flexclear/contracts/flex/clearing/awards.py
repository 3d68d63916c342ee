"""What became of each bid."""

from typing import Literal

from flexclear.contracts.flex.clearing.bids import Direction, Move
from flexclear.core.model import Model
from flexclear.core.money import Money

Reason = Literal[
    "too_dear",
    "no_effect",
    "no_payback_room",
    "minimum_too_large",
    "displaced",
    "causes_violation",
    "power_flow_diverged",
    "not_called_for",
    "above_price_cap",
    "above_relief_worth",
    "over_budget",
    "run_limits",
    "cannot_cycle",
    "shared_resource",
]
REASONS: dict[Reason, str] = {
    "too_dear": "Other bids gave the same relief for less.",
    "no_effect": "It has little or no effect on a congestion in its period.",
    "no_payback_room": "The grid has no room for its payback in its window.",
    "minimum_too_large": "Its minimum quantity is more than was needed, which made it dearer.",
    "displaced": "Its price was competitive, but a mix without it cost no more in all.",
    "causes_violation": "Activating it would break or strain another limit of the grid.",
    "power_flow_diverged": "The grid has no power flow solution in its period.",
    "not_called_for": "The call did not ask for what it offers in its period.",
    "above_price_cap": "Its price is above the call's price cap.",
    "above_relief_worth": "For the relief that it gives, its price is above what relief is worth.",
    "over_budget": "It would have helped, but the call's budget did not reach.",
    "run_limits": "Its resource's energy, notice time or rules for runs left no room for it.",
    "cannot_cycle": "Its charge or the grid left no room to make up for a move in another period.",
    "shared_resource": "Its resource has run limits, and is offered by blocks in the same call.",
}


class Activation(Model):
    block: str
    aggregator: str
    bus: int
    period: int
    direction: Direction
    mw: float
    price_per_mwh: float
    amount: Money
    """The aggregator is paid this, at the price that it bid."""


class Payback(Model):
    """Power in the direction opposite to the block's."""

    block: str
    period: int
    """A period past the day's last counts on into the next day."""
    mw: float


class ProfileOutcome(Model):
    """What became of a profile."""

    profile: str
    aggregator: str
    option: str | None
    """This alternative is ordered, if any is."""
    factor: float
    amount: Money
    """The factor times the option's price, to four decimals."""
    moves: list[Move]
    """The moves are scaled by the factor that was ordered."""
    reason: Reason | None


class BatteryMove(Model):
    """A battery is ordered to move so much, on top of what earlier calls have ordered."""

    battery: str
    period: int
    mw: float
    """The power is positive when the battery discharges, and negative when it charges."""


class BatteryOutcome(Model):
    """What became of a battery's bid."""

    battery: str
    aggregator: str
    bus: int
    discharged_mwh: float
    charged_mwh: float
    """Both add up its moves of one sign, as the grid sees them."""
    price_per_mwh: float
    amount: Money
    """The aggregator is paid this, which is the sum of the payments for its positive moves."""
    reason: Reason | None
    """Only a battery without moves has a reason."""


class Reservation(Model):
    """The right to activate a block later."""

    block: str
    aggregator: str
    bus: int
    period: int
    direction: Direction
    mw: float
    activation_price_per_mwh: float
    fee: Money


class LimitedOption(Model):
    """The limits of its resource leave only so many MW of a held option, which may be none."""

    block: str
    mw: float


class Rejection(Model):
    block: str
    reason: Reason
