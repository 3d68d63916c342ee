"""Late corrections and disputes. A line's amount is its payment less its penalty."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field

from flexclear.contracts.common import Id
from flexclear.contracts.ledger import EntryKind
from flexclear.contracts.settlement import SettlementLine
from flexclear.core.model import Model
from flexclear.core.money import Money

MAX_DECISIONS = 1000

CorrectionStatus = Literal[
    "pending", "overdue", "approved", "declined", "superseded", "from_dispute"
]
DisputeStatus = Literal["open", "referred", "upheld", "changed", "withdrawn"]

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_EXAMPLE = "0663f1c2a4b5d6e7f8091a2b"


def _readable(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("must not contain control characters")
    if not text.strip():
        raise ValueError("must not be blank")
    return text


def _example(**fields: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [fields]})


Text = Annotated[str, Field(min_length=1, max_length=5000), AfterValidator(_readable)]
Amount = Annotated[Money, Field(ge=-(10**12), le=10**12, decimal_places=6)]


class Correction(Model):
    """A change to a line of a closed month. It is booked once approved, or by a dispute."""

    id: str
    line_id: str
    day: date
    payer_id: str
    payee_id: str
    amount: Money
    """The payer would owe so much more than was billed or approved before."""
    kind: EntryKind
    status: CorrectionStatus
    """With `from_dispute`, it books the outcome of a dispute, and nobody has approved it."""
    approver_id: str | None
    """This party would lose by it, and so decides. The outcome of a dispute has no approver."""
    created_at: datetime
    due_at: datetime
    """Without an answer by then, it is overdue and can be disputed."""
    decided_at: datetime | None
    reason: str | None
    dispute_id: str | None
    """The correction is the outcome of this dispute."""
    invoice_id: str | None
    line: SettlementLine
    """These are the line's figures at the booking, and otherwise its latest."""


class CorrectionDecision(Model):
    model_config = _example(
        corrections=[f"correction_{_EXAMPLE}"],
        decision="decline",
        reason="Our own meter shows the earlier value.",
    )

    corrections: Annotated[list[Id], Field(min_length=1, max_length=MAX_DECISIONS)]
    decision: Literal["approve", "decline"]
    reason: Text | None = None
    """Declining needs a reason."""


class DecisionReceipt(Model):
    corrections: int
    amount: Money
    """The caller would lose so much by them."""


class NewDispute(Model):
    model_config = _example(
        line_id=f"line_{_EXAMPLE}", amount=0, reason="The site's load did not change in this hour."
    )

    line_id: Id
    amount: Amount
    """The line should come to this amount."""
    reason: Text


class Reply(Model):
    model_config = _example(text="Half of the order was delivered.", amount=5)

    text: Text
    amount: Amount | None = None
    """The sender would settle for this. The dispute ends once both name the same amount.

    A named amount lapses when the line's figures change, and its sender can retract it.
    """


class Ruling(Model):
    model_config = _example(amount=5, reason="The check meter shows half of the order.")

    amount: Amount
    reason: Text


class Evidence(Model):
    id: str
    dispute_id: str
    author_id: str
    name: str
    size_bytes: int
    sha256: str
    created_at: datetime


class DisputeMessage(Model):
    author_id: str
    text: str
    amount: Money | None
    created_at: datetime


class Dispute(Model):
    """A challenge to one line's amount."""

    id: str
    line_id: str
    day: date
    claimant_id: str
    respondent_id: str
    status: DisputeStatus
    """`upheld` means that the line stands at the disputed amount, and so that the claim has
    failed. With `changed`, the line gets another amount."""
    disputed_amount: Money
    claimed_amount: Money
    """This is the latest amount that the claimant has named."""
    is_claim_standing: bool
    """The respondent can accept `claimed_amount`, which has neither lapsed nor been retracted."""
    offered_amount: Money | None
    """The claimant can accept this from the respondent. It is null once lapsed or retracted."""
    least_amount: Money
    most_amount: Money
    """No outcome can lie outside these two."""
    held: Money
    """So much is held in the respondent's account."""
    final_amount: Money | None
    correction_id: str | None
    """The dispute is about this correction, which was declined or is overdue."""
    credit_note_id: str | None
    decided_by: str | None
    """This admin has ruled on it."""
    created_at: datetime
    referred_at: datetime | None
    ended_at: datetime | None
    line: SettlementLine
    messages: list[DisputeMessage]
    evidence: list[Evidence]
