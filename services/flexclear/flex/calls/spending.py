"""The terms that a call takes over from the one before it, and the budget that they share."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.contracts.flex.spending import Spending
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.programmes import budgets

_INHERITED = ("spending", "contingency_cover", "fault_probability")


def predecessor(session: Session, schedule: ScheduleRow) -> CallRow | None:
    """Return the day's last call that the market did not open by itself, as it does in real time.

    The exercise that an update starts is stored as a call, and so counts too.
    A cancelled call counts, or else declining a dear result would lift the limits for the next.
    """
    same_day = ScheduleRow.grid_id == schedule.grid_id, ScheduleRow.day == schedule.day
    query = select(CallRow).join(ScheduleRow).where(*same_day, CallRow.kind != "real_time")
    return session.scalar(query.order_by(CallRow.id.desc()).limit(1))


def set_terms(
    session: Session,
    call: CallRow,
    earlier: CallRow | None,
    terms: Mapping[str, Any],
    limits: Mapping[str, float | None],
) -> None:
    """Give a new call these terms and spending limits, and the earlier call's for all others.

    A term of None is inherited, and a limit of None is lifted.
    """
    before = earlier.mandate if earlier else {}
    mandate = {name: before[name] for name in _INHERITED if name in before}
    mandate |= {name: value for name, value in terms.items() if value is not None}
    mandate["spending"] = {**mandate.get("spending", {}), **limits}
    call.mandate = call.mandate | mandate
    if (budget := limits.get("budget")) is not None:
        call.budget_call_id, call.shared_budget = call.id, budget
    elif earlier and "budget" not in limits:
        call.budget_call_id, call.shared_budget = earlier.budget_call_id, earlier.shared_budget
    note_budget_left(session, call)


def note_budget_left(session: Session, call: CallRow) -> None:
    """Set the call's budget to what the other calls that share it, and its programme, have left.

    Any award changes the day's revision, so a call that was sealed before it is sealed again.
    """
    left = [budgets.left_for(session, call)] if call.programme_id else []
    if call.shared_budget is not None:
        sharing = select(CallRow).filter_by(budget_call_id=call.budget_call_id)
        others = session.scalars(sharing.where(CallRow.id != call.id, CallRow.kind != "exercise"))
        spent = sum(
            product.outlay(session, other) for other in others.all() for product in PRODUCTS
        )
        left.append(min(max(round(call.shared_budget - spent, 6), 0.0), call.shared_budget))
    if left:
        call.mandate = call.mandate | {"spending": call.mandate["spending"] | {"budget": min(left)}}


def has_same_terms(one: CallRow, other: CallRow) -> bool:
    """Say whether two calls buy within the same limits, and from the same budget."""

    def terms(call: CallRow) -> tuple[object, ...]:
        stated = call.stated_mandate
        limits = stated.spending.model_dump(exclude={"budget"})
        for_faults = stated.contingency_cover, stated.fault_probability
        budget = (
            (call.shared_budget, call.programme_terms) if call.programme_id else call.budget_call_id
        )
        return budget, limits, for_faults, call.options.get("min_effectiveness", 0.0)

    return terms(one) == terms(other)


def shown_to_bidders(limits: Spending) -> Spending:
    """The other limits would tell a bidder how much to ask."""
    return Spending(price_cap_per_mwh=limits.price_cap_per_mwh)
