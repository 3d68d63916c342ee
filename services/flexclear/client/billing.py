"""Billing periods, invoices, late corrections and disputes."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient
from flexclear.contracts.billing import (
    AcceptedDetails,
    BillingDetails,
    BillingPeriod,
    FileFormat,
    Invoice,
)
from flexclear.contracts.disputes import (
    Correction,
    CorrectionDecision,
    CorrectionStatus,
    DecisionReceipt,
    Dispute,
    DisputeStatus,
    Evidence,
    NewDispute,
    Reply,
    Ruling,
)

_BASE = "/v1/registry"


class BillingClient(ServiceClient):
    """A month is written like `2027-01`. A line's amount is its payment less its penalty."""

    def put_details(self, details: BillingDetails) -> AcceptedDetails:
        """Replace one's details. The answer's `warnings` say what a PDF cannot print."""
        return self._http.call(AcceptedDetails, "PUT", f"{_BASE}/billing-details", details)

    def put_details_for(self, participant_id: str, details: BillingDetails) -> AcceptedDetails:
        """As an admin, enter the details that a participant has not given."""
        path = f"{_BASE}/participants/{participant_id}/billing-details"
        return self._http.call(AcceptedDetails, "PUT", path, details)

    def details(self) -> BillingDetails:
        return self._http.call(BillingDetails, "GET", f"{_BASE}/billing-details")

    def periods(self) -> list[BillingPeriod]:
        return self._http.listed(BillingPeriod, f"{_BASE}/billing-periods")

    def period(self, month: str, timeout: float = DEFAULT_TIMEOUT) -> BillingPeriod:
        """Return the period once it is not closing."""
        path = f"{_BASE}/billing-periods/{month}"
        return self._http.polled(BillingPeriod, path, timeout, lambda got: got.status != "closing")

    def close_period(self, month: str) -> BillingPeriod:
        """Start closing a month. `period` waits for the end."""
        return self._http.call(BillingPeriod, "POST", f"{_BASE}/billing-periods/{month}/close")

    def close_overdue_period(self, buyer_id: str, month: str) -> BillingPeriod:
        """As an admin, start closing a buyer's overdue month. An event tells of the end."""
        path = f"{_BASE}/participants/{buyer_id}/billing-periods/{month}/close"
        return self._http.call(BillingPeriod, "POST", path)

    def invoices(self, month: str | None = None) -> list[Invoice]:
        """Return invoices and credit notes."""
        return self._http.listed(Invoice, f"{_BASE}/invoices", month=month)

    def invoice(self, invoice_id: str) -> Invoice:
        return self._http.call(Invoice, "GET", f"{_BASE}/invoices/{invoice_id}")

    def invoice_file(
        self, invoice_id: str, form: FileFormat, timeout: float = DEFAULT_TIMEOUT
    ) -> bytes:
        return self._http.when_ready(f"{_BASE}/invoices/{invoice_id}/{form}", timeout).content

    def corrections(self, status: CorrectionStatus | None = None) -> list[Correction]:
        return self._http.listed(Correction, f"{_BASE}/corrections", status=status)

    def correction(self, correction_id: str) -> Correction:
        return self._http.call(Correction, "GET", f"{_BASE}/corrections/{correction_id}")

    def approve_corrections(self, ids: Sequence[str]) -> DecisionReceipt:
        return self._decide(ids, "approve")

    def decline_corrections(self, ids: Sequence[str], reason: str) -> DecisionReceipt:
        return self._decide(ids, "decline", reason)

    def open_dispute(self, line_id: str, amount: Decimal | float, reason: str) -> Dispute:
        new = NewDispute(line_id=line_id, amount=amount, reason=reason)
        return self._http.call(Dispute, "POST", f"{_BASE}/disputes", new)

    def disputes(self, status: DisputeStatus | None = None) -> list[Dispute]:
        """Return disputes. In one that is `upheld`, the line stands and the claim has failed."""
        return self._http.listed(Dispute, f"{_BASE}/disputes", status=status)

    def dispute(self, dispute_id: str) -> Dispute:
        return self._http.call(Dispute, "GET", f"{_BASE}/disputes/{dispute_id}")

    def reply(self, dispute_id: str, text: str, amount: Decimal | float | None = None) -> Dispute:
        """Write to the other party. Naming its amount, while that stands, ends the dispute."""
        return self._act(dispute_id, "reply", Reply(text=text, amount=amount))

    def retract_amount(self, dispute_id: str) -> Dispute:
        """Take back the amount that one has last named. The dispute goes on."""
        return self._act(dispute_id, "retract")

    def withdraw_dispute(self, dispute_id: str) -> Dispute:
        return self._act(dispute_id, "withdraw")

    def refer_dispute(self, dispute_id: str) -> Dispute:
        return self._act(dispute_id, "refer")

    def rule_on_dispute(self, dispute_id: str, amount: Decimal | float, reason: str) -> Dispute:
        return self._act(dispute_id, "rule", Ruling(amount=amount, reason=reason))

    def add_evidence(self, dispute_id: str, name: str, content: bytes) -> Evidence:
        path = f"{_BASE}/disputes/{dispute_id}/evidence"
        return self._http.call(Evidence, "POST", path, content, name=name)

    def evidence_file(self, dispute_id: str, evidence_id: str) -> bytes:
        path = f"{_BASE}/disputes/{dispute_id}/evidence/{evidence_id}/file"
        return self._http.send("GET", path).content

    def _decide(
        self, ids: Sequence[str], verdict: Literal["approve", "decline"], reason: str | None = None
    ) -> DecisionReceipt:
        if not (listed := list(ids)):
            return DecisionReceipt(corrections=0, amount=Decimal(0))
        decision = CorrectionDecision(corrections=listed, decision=verdict, reason=reason)
        return self._http.call(DecisionReceipt, "POST", f"{_BASE}/correction-decisions", decision)

    def _act(self, dispute_id: str, action: str, body: Reply | Ruling | None = None) -> Dispute:
        return self._http.call(Dispute, "POST", f"{_BASE}/disputes/{dispute_id}/{action}", body)
