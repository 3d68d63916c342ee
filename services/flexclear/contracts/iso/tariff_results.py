"""What each programme does to the system. Lists of numbers run over the periods."""

from typing import Literal

from flexclear.contracts.common import SolverReport, Verification
from flexclear.contracts.iso.offers import Unit
from flexclear.contracts.iso.tariffs import Criterion, Programme
from flexclear.core.model import Model
from flexclear.core.time import Horizon


class Agent(Model):
    name: str
    markup: float
    reserve_markup: float
    offers: list[Unit]
    profit: float
    """Its payments, less its true costs."""
    price_taker_profit: float
    """The agent would make this by scheduling itself against the prices that these offers set."""
    could_gain: float
    """The agent could gain this by the best of its other candidate offers, if nobody else moves."""


class Round(Model):
    cost: float
    most_gain: float


class Game(Model):
    status: Literal["converged", "cycled", "ran_out"]
    most_gain: float
    """No single agent could still gain more than this."""
    rounds: list[Round]
    """The first round has cost-based offers, and the last those of `agents`."""
    agents: list[Agent]


class Optimum(Model):
    claimed_cost: float
    bound: float
    """No rates within the limits cost less in the optimiser's model."""
    checked_cost: float
    """The rates cost this as a plain programme, with the offers that the optimiser had."""
    approximation_error: float
    """The piecewise linear incentive cost differs by this from the exact one, at these rates."""
    worst_approximation_error: float
    """This is the largest such difference over the whole range of incentives."""
    tolerance: float
    """How far a plain evaluation can be from the claim: the approximation's error and the gap."""
    solver: SolverReport


class BusOutcome(Model):
    bus: int | None
    tariff_per_mwh: list[float]
    incentive_per_mwh: list[float]
    load_mw: list[float]
    price_per_mwh: list[float]
    bill: float


class Scores(Model):
    name: str
    operating_cost: float
    """The commitment's cost at the offers, and the incentives."""
    incentive_cost: float
    energy_mwh: float
    peak_load_mw: float
    load_factor: float
    mean_price_per_mwh: float
    peak_price_per_mwh: float
    """This is the highest of the periods' prices, in which the buses count by their load."""
    bills: float
    """What customers pay, less the incentives that they get."""


class Outcome(Scores):
    ranks: dict[Criterion, int]
    """1 is the best: the highest load factor, and the lowest of all else."""
    programme: Programme
    """The programme has its rates written out, so that it can be evaluated again."""
    load_mw: list[float]
    price_per_mwh: list[float]
    buses: list[BusOutcome]
    optimum: Optimum | None
    game: Game | None
    solver: SolverReport
    verification: Verification


class Failure(Model):
    name: str
    error: str


class Comparison(Model):
    horizon: Horizon | None
    """Null for a case that names no day."""
    outcomes: list[Outcome]
    """The best outcome comes first."""
    failures: list[Failure]
    """Programmes that the system cannot serve, or for which the time did not suffice."""
    input_hash: str
    """This is the hash of the case."""

    def outcome(self, name: str) -> Outcome:
        return {outcome.name: outcome for outcome in self.outcomes}[name]
