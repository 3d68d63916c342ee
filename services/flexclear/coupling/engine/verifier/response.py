"""Demand response: how much of each offer the rules let be used, and whether it was."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer, differs, is_outside
from flexclear.coupling.engine.verifier.transport import Borders, send

_NOISE_MW = 1e-10


class Response:
    """Its arrays run over the offers, or over zones and periods."""

    def __init__(self, answer: Answer, borders: Borders) -> None:
        self._answer, terms, offers = answer, answer.terms, answer.case.demand_response
        periods = np.array([offer.period - 1 for offer in offers], np.intp)
        self.cells = terms.numbered(offer.zone for offer in offers), periods
        columns = [
            (offer.price_per_mwh, offer.quantity_mw, offer.inside_share, offer.outside_share)
            for offer in offers
        ]
        self.price, self._most_mw, inside_share, outside_share = np.reshape(columns, (-1, 4)).T
        self._most_inside_mw = inside_share * self._most_mw
        self._most_outside_mw = outside_share * self._most_mw
        fills = [(fill.inside_mw, fill.outside_mw) for fill in answer.result.response_fills]
        self._inside_mw, self._outside_mw = np.reshape(fills, (-1, 2)).T
        self.mw: Floats = self._inside_mw + self._outside_mw
        asked_mw = terms.demand_mw + answer.by_cell(answer.most * (answer.sign < 0))
        self._potential_mw = asked_mw * [[zone.dr_potential_share] for zone in answer.case.zones]
        self._wanted_mw = asked_mw
        self._wanted_mw[terms.slack_zone] += terms.max_slack_mw
        exportable_mw = np.minimum(self._most_outside_mw, self._most_mw - self._most_inside_mw)
        self._reach_mw = self._reach(borders, terms.by_cell(self.cells, self._most_outside_mw))
        leaving_mw = self._cheapest(exportable_mw, self._reach_mw)
        self.usable_mw = self._cheapest(self._most_inside_mw + leaving_mw, self._potential_mw)

    def limit_faults(self) -> Iterator[str]:
        answer, terms = self._answer, self._answer.terms
        is_wrong = is_outside(self._inside_mw, 0, self._most_inside_mw)
        is_wrong |= is_outside(self._outside_mw, 0, self._most_outside_mw)
        is_wrong |= is_outside(self.mw, 0, self._most_mw)
        is_wrong |= (self.mw > TOLERANCE_MW) & ~(self._margins() >= -answer.tolerance_per_mwh)
        for offer in np.flatnonzero(is_wrong):
            name = answer.case.demand_response[offer].id
            yield f"{name} is used beyond its shares, or below its price"
        sent, kept = np.zeros((2, *terms.shape))
        for transfer in answer.result.demand_response:
            start = terms.zone_numbers[transfer.from_zone]
            end = terms.zone_numbers[transfer.to_zone]
            (kept if start == end else sent)[start, transfer.period - 1] += transfer.mw
            if not 0 <= transfer.mw <= self._wanted_mw[end, transfer.period - 1] + TOLERANCE_MW:
                yield f"{transfer.to_zone}, period {transfer.period}: it does not ask for that much"
        total = terms.by_cell(self.cells, self.mw)
        is_wrong = differs(total, answer.stated("demand_response_mw")) | differs(kept + sent, total)
        is_wrong |= differs(kept, terms.by_cell(self.cells, self._inside_mw))
        for is_faulty, problem in (
            (is_wrong, "it does not add up"),
            (is_outside(total, 0, self._potential_mw), "it exceeds the potential"),
            (is_outside(sent, 0, self._reach_mw), "more leaves than the links can take"),
        ):
            yield from answer.in_zones(is_faulty, problem)

    def unused_faults(self) -> Iterator[str]:
        is_cheap = self._margins() > self._answer.tolerance_per_mwh
        for offer in np.flatnonzero(is_cheap & (self.mw < self.usable_mw - TOLERANCE_MW)):
            name = self._answer.case.demand_response[offer].id
            yield f"{name} is below the price, and more of it could be used"

    def _margins(self) -> Floats:
        return np.asarray(self._answer.prices[self.cells] - self.price)

    def _reach(self, borders: Borders, offered_mw: Floats) -> Floats:
        """Return how much of these MW the links can take to other zones that ask for power."""
        reach_mw = np.zeros(offered_mw.shape)
        for zone, period in np.argwhere(offered_mw > 0).tolist():
            surplus = (-self._wanted_mw[:, period]).tolist()
            surplus[zone] = offered_mw[zone, period]
            graph = borders.residual(borders.capacity_mw[:, period])
            send(graph, surplus, graph, _NOISE_MW)
            reach_mw[zone, period] = offered_mw[zone, period] - surplus[zone]
        return reach_mw

    def _cheapest(self, mw: Floats, limit_mw: Floats) -> Floats:
        """Cut each zone's offers to its limit, the dearest first, and equal ones pro rata."""
        ties = defaultdict(list)
        zones, periods = (index.tolist() for index in self.cells)
        for offer, key in enumerate(zip(self.price.tolist(), zones, periods, strict=True)):
            ties[key].append(offer)
        kept_mw, left_mw = mw.tolist(), limit_mw.tolist()
        for (_, zone, period), offers in sorted(ties.items()):
            offered_mw, room_mw = sum(kept_mw[offer] for offer in offers), left_mw[zone][period]
            if offered_mw > room_mw:
                for offer in offers:
                    kept_mw[offer] *= room_mw / offered_mw
            left_mw[zone][period] = max(room_mw - offered_mw, 0.0)
        return np.array(kept_mw, float)
