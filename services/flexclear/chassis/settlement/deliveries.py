"""How far a payee has delivered its orders, by its meters.

A payee's meters at one location deliver together, and its orders there share a shortfall pro rata.
For a line with a pool, so do all at the pool's locations. A line whose bid named its resources is
measured on those alone, and gets what the orders on a part of them have left. Where orders have
only some meters in common, they are also measured all together, so that no MW is paid for twice.

Alike orders on the same meters deliver the same share, which is worked out once for all of them.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.activations import Activations
from flexclear.chassis.settlement.baseline_methods import SIGN, MissingError, Question
from flexclear.chassis.settlement.baselines import Baselines
from flexclear.chassis.settlement.meters import CLOCK_SKEW
from flexclear.chassis.settlement.overlaps import Linked, MeterSet, by_shared_meters
from flexclear.chassis.settlement.plans import PlannedMove, is_delivered, meters_of_all
from flexclear.chassis.settlement.readouts import Readout, read_out
from flexclear.chassis.settlement.slots import Slot
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.waivers import Undone, Waivers
from flexclear.chassis.storage.clock import now
from flexclear.core.delivery import Waiver

ValueT = TypeVar("ValueT")


class Share(NamedTuple):
    """Each of some alike orders has moved this share of its MW in its direction."""

    moved: float
    readout: Readout
    alike_mw: float
    """The orders that share the meters' move add up to so much."""
    credited_mw: float
    """So much counts on top of the meters' move, for other plans that are taken as carried out."""


class Measurement(NamedTuple):
    share: Share
    moved_mw: float
    waivers: Sequence[Waiver]


class Deliveries:
    """This measures some of a payee's orders. `moves` has all lines that can bear on them."""

    def __init__(
        self,
        session: Session,
        payee_id: str,
        moves: Sequence[PlannedMove],
        orders: Sequence[PlannedMove],
        upload_id: str | None = None,
    ) -> None:
        self._at: dict[tuple[str, Slot], list[PlannedMove]] = defaultdict(list)
        self._during: dict[int, list[PlannedMove]] = defaultdict(list)
        has_names = any(move.is_named for move in moves)
        for move in moves:
            if not move.is_named:
                self._at[move.location, move.slot].append(move)
            for quarter in move.span.quarters if has_names else ():
                self._during[quarter].append(move)
        first = min(order.span.first for order in orders)
        days = Span(first, max(order.span.first + order.span.length for order in orders) - first)
        self._baselines = Baselines(session, meters_of_all(moves), days, upload_id)
        self._activations = Activations(session, payee_id, moves)
        self._waivers, self._now = Waivers(session, payee_id), now()
        self._known: dict[Hashable, Any] = {}

    def history(self, orders: Iterable[PlannedMove]) -> Iterator[tuple[str, Span]]:
        """Yield each reading of an earlier day that the baselines of these orders rest on."""
        for order in {(order.meters, _setting_of(order)): order for order in orders}.values():
            for meter in order.meters:
                asked = self._question(order, False, meter)
                yield from ((meter, span) for span in self._baselines.history_used(asked))

    def measure(self, order: PlannedMove) -> Measurement:
        """Measure an order, or raise a `MissingError` that says what it waits for."""
        is_final = order.due_at is not None and order.due_at <= self._now
        if order.status == "settled" and not is_final:  # A reading may have been withdrawn.
            is_final = self._once(
                ("unread", order.meters, order.span), partial(self._is_unread, order)
            )
        share = self._share(order, is_final)
        if order.due_at and not is_final and order.span.end > self._now + CLOCK_SKEW:
            raise MissingError("its deadline, since its readings were posted before its period")
        moved_mw = order.ordered_mw * share.moved
        return Measurement(share, moved_mw, self._waivers_of(order, is_final))

    def _is_unread(self, order: PlannedMove) -> bool:
        readings = map(self._baselines.readings, order.meters)
        return any(curve.mean_mw(order.span) is None for curve in readings)

    def _once(self, key: Hashable, work_out: Callable[[], ValueT]) -> ValueT:
        """Remember an answer, or that something is missing for it."""
        if key not in self._known:
            try:
                self._known[key] = work_out()
            except MissingError as missing:
                self._known[key] = missing
        if isinstance(known := self._known[key], MissingError):
            raise known.with_traceback(None)
        return known  # type: ignore[no-any-return]

    def _share(self, order: PlannedMove, is_final: bool) -> Share:
        key = "share", order.meters, _setting_of(order), is_final
        return self._once(key, partial(self._work_out_share, order, is_final))

    def _work_out_share(self, order: PlannedMove, is_final: bool) -> Share:
        linked = self._linked(order)
        if not linked.has_names:
            places = ((pooled, order.slot) for pooled in order.pool or [order.location])
            here = [other for place in places for other in self._at.get(place, ())]
            return self._among(order, is_final, order.meters, here)
        touching = list(linked.touching(order.meters))
        within = [other for other in touching if other.meters <= order.meters]
        share = self._among(order, is_final, order.meters, within, parts_first=linked.is_nested)
        if not linked.is_nested:
            key = "together", linked.meters, _setting_of(order), is_final
            together = partial(self._among, order, is_final, linked.meters, linked.moves)
            return min(share, self._once(key, together), key=lambda either: either.moved)
        if any(order.meters < other.meters and _are_alike(order, other) for other in touching):
            # A move the wrong way counts against the larger order, and must not count twice.
            return share._replace(moved=max(share.moved, 0.0))
        return share

    def _linked(self, order: PlannedMove) -> Linked:
        """Return the lines of the same time that share a meter with this one, or with those."""

        def groups() -> dict[MeterSet, Linked]:
            during = (self._during.get(quarter, ()) for quarter in order.span.quarters)
            return by_shared_meters(dict.fromkeys(move for moves in during for move in moves))

        return self._once(("linked", order.span), groups).get(order.meters) or Linked({})

    def _among(
        self,
        order: PlannedMove,
        is_final: bool,
        meters: MeterSet,
        plan: Sequence[PlannedMove],
        parts_first: bool = False,
    ) -> Share:
        """Measure an order on these meters. The `plan` has all lines that are to move them.

        What the meters move beyond the plan, or fall short of it, is shared pro rata by the orders
        in this one's direction. With `parts_first`, an order on only a part of the meters takes no
        share, and is in the plan with what it has delivered.
        """
        readout, sign = self._readout(order, is_final, meters), SIGN[order.direction]
        alike_mw = credited_mw = 0.0
        for other in plan:
            mw, is_alike = other.mw_during(order.span), _are_alike(order, other)
            if is_alike and parts_first and other.meters < order.meters:
                credited_mw -= mw * min(self._share(other, is_final).moved, 1.0)
            elif is_alike:
                alike_mw += mw
            else:  # Payback, sales elsewhere and orders the other way are taken as carried out.
                credited_mw -= sign * SIGN[other.direction] * mw
        moved_mw = sign * (readout.baseline_mw - readout.metered_mw) + credited_mw
        moved = moved_mw / alike_mw
        if readout.missing and (readout.is_blank or order.terms.missing_readings == "order_missed"):
            moved = min(moved, 0.0)
        return Share(moved, readout, alike_mw, credited_mw)

    def _readout(self, order: PlannedMove, is_final: bool, meters: MeterSet) -> Readout:
        questions = (self._question(order, is_final, meter) for meter in sorted(meters))
        key = "readout", meters, _setting_of(order), is_final
        return self._once(key, partial(read_out, self._baselines, questions, order.is_named))

    def _question(self, order: PlannedMove, is_final: bool, meter: str) -> Question:
        days = partial(self._activations.days, order, meter)
        quarters = partial(self._activations.quarters, meter)
        nature = self._activations.nature(meter, order.slot.day)
        return Question(
            meter, nature, order.slot, order.direction, order.terms, days, quarters, is_final
        )

    def _waivers_of(self, order: PlannedMove, is_final: bool) -> Sequence[Waiver]:
        if len((linked := self._linked(order)).directions) < 2:
            return ()

        def weigh() -> tuple[Undone, float, float]:
            touching = list(linked.touching(order.meters))
            opposite = [other for other in touching if other.direction != order.direction]
            alike_mw = sum(
                other.mw_during(order.span)
                for other in touching
                if _are_alike(order, other) and other.meters == order.meters
            )
            real_mw = self._readout(order, is_final, order.meters).moved_mw_towards(order.direction)
            return self._waivers.against(order, opposite), alike_mw, real_mw

        key = "waivers", order.meters, _setting_of(order), order.subject_id, is_final
        undone, alike_mw, real_mw = self._once(key, weigh)
        return list(undone.waivers(order.ordered_mw, order.ordered_mw / alike_mw, real_mw))


class _Setting(NamedTuple):
    """This is all that an order's share depends on, beside its meters."""

    slot: Slot
    direction: str
    terms_text: str
    place: tuple[str, tuple[str, ...] | None] | None
    """Only a line that names no resources depends on its location and pool."""


def _setting_of(order: PlannedMove) -> _Setting:
    place = None if order.is_named else (order.location, order.pool)
    return _Setting(order.slot, order.direction, order.terms_text, place)


def _are_alike(order: PlannedMove, other: PlannedMove) -> bool:
    """Tell whether another line is an order in the same direction."""
    return other.direction == order.direction and is_delivered(other)
