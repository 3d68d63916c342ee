"""How a bid is named in a sealed case, where the bids of all participants meet."""

from typing import NamedTuple, Self


class BidRef(NamedTuple):
    """A participant chooses the id of its bid, so only the two together are unique."""

    participant: str
    bid: str

    @classmethod
    def in_case(cls, case_id: str, participant: str) -> Self:
        """Return the reference of a bid that a case lists under this id for this participant."""
        return cls(participant, case_id.removeprefix(cls(participant, "").case_id))

    @property
    def case_id(self) -> str:
        return f"{self.participant}/{self.bid}"
