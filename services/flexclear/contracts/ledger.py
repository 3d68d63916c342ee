"""The entries of the ledger."""

from datetime import date, datetime
from typing import Literal

from flexclear.core.model import Model
from flexclear.core.money import Money

EntryKind = Literal["award", "shortfall", "penalty", "correction", "reversal"]
Cause = Literal["approval", "dispute", "hold", "release", "rounding"]
"""Billing books entries for these causes. They are no kinds, since released clients refuse more."""


class LedgerEntry(Model):
    """One side of a transfer. Entries are never changed."""

    id: str
    account: str
    counterparty: str
    amount: Money
    """The amount is positive if the account is owed it."""
    kind: EntryKind
    line_id: str
    day: date
    created_at: datetime
    cause: Cause | None = None
    cause_id: str | None = None
    """This is the id of the correction, dispute or invoice."""
    is_held: bool = False
    """The entry is in the part of the account that disputes hold."""


class TrialBalance(Model):
    """A trial balance adds up all accounts. It tells nothing of who paid what."""

    entries: int
    sum: Money
