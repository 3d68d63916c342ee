"""A settlement line in words, for somebody who wants to check its amount by hand."""

from collections.abc import Iterator
from decimal import Decimal

from flexclear.chassis.settlement.plans import is_delivered
from flexclear.chassis.settlement.reckonings import Evidence, Reckoning
from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.settlement import MeasuredResource
from flexclear.core.money import payment
from flexclear.core.settlement_terms import SettlementTerms

_TIMES, _LESS = "\N{MULTIPLICATION SIGN}", "\N{MINUS SIGN}"
_PRODUCTS = {
    "firm": "A firm order",
    "option": "The use of an option",
    "real_time": "An order in real time",
    "reservation_fee": "The fee for an option",
    "availability": "A contract's availability",
    "payback": "A payback",
    "forwarded": "A sale in another market",
    "sale": "A sale",
    "purchase": "A purchase",
    "energy": "Energy",
    "reserve": "Reserve",
    "balancing": "Balancing energy",
    "uplift": "Uplift",
}
_METHODS = {
    "nominated": "as nominated",
    "history": "the mean of earlier days",
    "x_of_y": "the mean of the days that X of Y keeps",
    "before_after": "on a straight line between the readings before and after the orders",
    "zero": "zero by the terms",
}


def figure(number: float | Decimal) -> str:
    """Write a number with all its decimals, up to nine, and without an exponent."""
    text = f"{number:.9f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text.replace("-", _LESS)


def calculation(line: LineRow, terms: SettlementTerms, reckoning: Reckoning | None) -> str:
    """Return the sum that gives a line's amount."""
    total = f" = {figure(line.payment - line.penalty)}"
    if line.status == "cancelled":
        cancelled = figure(line.awarded - line.payment)
        return f"{figure(line.awarded)} awarded {_LESS} {cancelled} cancelled{total}"
    if reckoning:
        summands = [_energy(line, reckoning.paid_mw, line.price_per_mwh)]
        if reckoning.waived:
            summands.append(f"{figure(reckoning.waived)} waived")
        if line.penalty:
            penalty = _energy(line, reckoning.penalised_mw, terms.penalty_per_mwh)
            summands.append(f"{penalty} of penalty")
        return f" {_LESS} ".join(summands) + total
    if line.payment == line.awarded and not line.penalty:
        return _awarded(line) + total
    if not is_delivered(line):
        share = round((line.delivered_mw or 0.0) / line.ordered_mw, 9)
        return f"{_awarded(line)} {_TIMES} {figure(share)} earned{total}"
    return (
        f"{figure(line.payment)} for the delivery {_LESS} {figure(line.penalty)} of penalty{total}"
    )


def _energy(line: LineRow, mw: float, price_per_mwh: float) -> str:
    hours = figure(line.period_minutes / 60)
    return f"{figure(mw)} MW {_TIMES} {hours} h {_TIMES} {figure(price_per_mwh)} per MWh"


def _awarded(line: LineRow) -> str:
    """A fee or an uplift may be a lump sum, which is no product of MW and a price."""
    if payment(line.ordered_mw, line.period_minutes / 60, line.price_per_mwh) == line.awarded:
        return _energy(line, line.ordered_mw, line.price_per_mwh)
    return f"{figure(line.awarded)} awarded"


def sentences(
    line: LineRow, terms: SettlementTerms, reckoning: Reckoning | None, source: str, when: str
) -> Iterator[str]:
    """Tell what was ordered from `source` at the time `when`, and what came of it."""
    size = f" of {figure(line.ordered_mw)} MW {line.direction}" if line.ordered_mw else ""
    price = f" at {figure(line.price_per_mwh)} per MWh" if line.price_per_mwh else ""
    yield f"{_PRODUCTS[line.product]}{size}{price}, {source}, {when}."
    if line.status == "cancelled":
        yield "It was cancelled."
    elif line.status == "open":
        yield "It stands as awarded until it is measured."
    elif is_delivered(line):
        yield from _measurement(line, reckoning)
        yield from _judgement(line, terms, reckoning)
    elif line.product in ("payback", "forwarded"):
        yield "It is taken as carried out, and is not paid for here."
    elif line.delivered_mw is not None:
        yield from _fee_cuts(line)


def _measurement(line: LineRow, reckoning: Reckoning | None) -> Iterator[str]:
    if reckoning:
        yield from map(_of_resource, reckoning.evidence.resources)
        yield from _of_many(reckoning.evidence) if reckoning.evidence.list_key else ()
    is_single = reckoning and reckoning.evidence.count == 1
    if line.baseline_mw is not None and line.metered_mw is not None and not is_single:
        baseline, metered = figure(line.baseline_mw), figure(line.metered_mw)
        yield f"In all, the baseline is {baseline} MW and the reading {metered} MW."
    if reckoning and reckoning.credited_mw:
        verb = "added to" if reckoning.credited_mw > 0 else "taken from"
        mw = figure(abs(reckoning.credited_mw))
        yield f"{mw} MW are {verb} the move, for payback and other orders on the same meters."
    if reckoning and reckoning.alike_mw > line.ordered_mw:
        yield f"Orders of {figure(reckoning.alike_mw)} MW in all share the move pro rata."


def _of_resource(part: MeasuredResource) -> str:
    if part.metered_mw is None:
        return (
            f"{part.name} had no reading by the deadline, and counts as having delivered nothing."
        )
    reading = (
        f"{'an estimated' if part.is_estimated else 'a'} reading of {figure(part.metered_mw)} MW"
    )
    if part.self_reported == "reading":
        reading += ", which the aggregator has posted,"
    if part.baseline_mw is None or part.baseline_method is None:
        return f"{part.name} has {reading} but no baseline, and counts as having delivered nothing."
    basis = _METHODS[part.baseline_method]
    if part.baseline_days:
        basis += f" ({', '.join(map(str, part.baseline_days))})"
    if part.adjustment_mw:
        basis += f", with a same-day adjustment of {figure(part.adjustment_mw)} MW"
    if part.self_reported == "baseline":
        basis += ", by the aggregator's own readings"
    if part.uncut_mw is not None:
        uncut = figure(part.uncut_mw)
        basis = f"which is all that its size and history bear out of {uncut} MW, {basis}"
    return f"{part.name} has {reading} and a baseline of {figure(part.baseline_mw)} MW, {basis}."


def _of_many(evidence: Evidence) -> Iterator[str]:
    methods = (f"for {count:,} {_METHODS[name]}" for name, count in evidence.methods.items())
    baselines = f" The baseline is {', and '.join(methods)}." if evidence.methods else ""
    yield f"{evidence.count:,} resources are measured together.{baselines}"
    remarks = {
        "Without a reading by the deadline, and so without any delivery": evidence.unread,
        "Without a baseline, and so without any delivery": evidence.without_baseline,
        "With an estimated reading": evidence.estimated,
        "With a baseline that was cut to what size and history bear out": evidence.held_down,
        "Measured on the aggregator's own readings": evidence.self_reported,
    }
    yield from (f"{remark}: {count:,}." for remark, count in remarks.items() if count)


def _judgement(line: LineRow, terms: SettlementTerms, reckoning: Reckoning | None) -> Iterator[str]:
    if line.has_gaps and terms.missing_readings == "order_missed":
        yield "By the terms, the whole order then counts as not delivered."
    delivered_mw = line.delivered_mw or 0.0
    yield f"{figure(delivered_mw)} MW were delivered."
    short_mw = round(line.ordered_mw - (reckoning.moved_mw if reckoning else delivered_mw), 9)
    tolerance = f"the tolerance of {figure(100 * terms.tolerance)} %"
    if short_mw > round(terms.tolerance * line.ordered_mw, 9):
        wrong_way = ", with the move the wrong way," if short_mw > line.ordered_mw else ""
        yield (
            f"The shortfall of {figure(short_mw)} MW{wrong_way} is beyond {tolerance}, "
            f"and has a penalty of {figure(terms.penalty_per_mwh)} per MWh."
        )
        if line.is_named and line.price_per_mwh < 0:
            yield "A negative price is owed in full."
        elif reckoning and terms.payment_curve:
            share = figure(round(100 * reckoning.paid_mw / line.ordered_mw, 6))
            yield f"The payment curve pays {share} % of the order for that."
    elif short_mw > 0:
        yield f"The shortfall of {figure(short_mw)} MW is within {tolerance}, so all is paid."
    if reckoning and reckoning.waived:
        yield f"{figure(reckoning.waived)} is waived, for MW that only undo another planned move."


def _fee_cuts(line: LineRow) -> Iterator[str]:
    if line.missing_mw:
        yield f"{figure(line.missing_mw)} MW of it were declared unavailable."
    yield (
        "The share that is earned is the share that was available, times the share that was "
        "delivered of the orders that used it."
    )
