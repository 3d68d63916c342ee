"""Demand under a tariff and an incentive: (1) to (3)."""

from dataclasses import dataclass

import numpy as np

from flexclear.contracts.iso.system import Load
from flexclear.contracts.iso.tariffs import Programme, TariffStudy
from flexclear.core.arrays import Floats, Integers
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.tariffs.clock import Clock


@dataclass(frozen=True)
class Segment:
    """A segment is the responsive load of one class of customers."""

    rows: Integers
    """These are the places of its buses."""
    mw: Floats
    """The base load is by those buses and by period."""
    per_price: Floats
    """This is each period's relative change for one more unit of money per MWh in each period."""

    def factor(self, rise: Floats) -> Floats:
        """Return the load as a share of its base, for a rise in price by bus and period."""
        return np.asarray(1 + rise[self.rows] @ self.per_price.T)


@dataclass(frozen=True)
class Reaction:
    """The rates, and the load and money that follow from them, are by bus and period."""

    tariff: Floats
    incentive: Floats
    load_mw: Floats
    incentive_cost: Floats
    bills: Floats


class Demand:
    def __init__(self, case: CommitmentCase, study: TariffStudy) -> None:
        self.clock, self.hours = Clock(case, study.groups), case.hours
        self.buses, self.base_mw = case.buses, case.load_mw()
        self.base_tariff = study.base_tariff_per_mwh
        self.segments = []
        for customers in study.customers:
            mw = customers.load_share * customers.responsive_share * self.base_mw.clip(0)
            is_there = [customers.buses is None or bus in customers.buses for bus in self.buses]
            if (rows := np.flatnonzero(mw.any(axis=1) & is_there)).size:
                per_price = self.clock.matrix(customers.elasticity) / self.base_tariff
                self.segments.append(Segment(rows, mw[rows], per_price))

    def rates(self, programme: Programme) -> tuple[Floats, Floats]:
        """Return a programme's tariff and incentive, by bus and period."""
        local = {terms.bus: terms for terms in programme.buses}

        def by_bus(name: str, default: float) -> Floats:
            given = (getattr(local.get(bus), name, None) for bus in self.buses)
            general = getattr(programme, name)
            return np.array(
                [
                    self.clock.by_period(general if rates is None else rates, default)
                    for rates in given
                ]
            )

        return by_bus("tariff_per_mwh", self.base_tariff), by_bus("incentive_per_mwh", 0.0)

    def react(self, tariff: Floats, incentive: Floats) -> Reaction:
        load, reduced = self.base_mw.copy(), np.zeros(self.base_mw.shape)
        for segment in self.segments:
            change = segment.mw * (
                segment.factor(tariff - self.base_tariff + incentive).clip(0) - 1
            )
            load[segment.rows] += change
            reduced[segment.rows] += (-change).clip(0)
        load = np.where(self.base_mw > 0, load.clip(0), load)
        paid = self.hours * incentive * reduced
        return Reaction(tariff, incentive, load, paid, self.hours * tariff * load.clip(0) - paid)

    def case_with(self, case: CommitmentCase, reaction: Reaction) -> CommitmentCase:
        loaded = {load.bus for load in case.loads}
        pairs = zip(self.buses, reaction.load_mw.tolist(), strict=True)
        loads = [Load.model_construct(bus=bus, mw=mw) for bus, mw in pairs if bus in loaded]
        return case.model_copy(update={"loads": loads})
