"""Who speaks Shapeshifter, where, and what has been said."""

import base64
import binascii
from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, HttpUrl, model_validator

from flexclear.contracts.common import Id, example_id
from flexclear.contracts.flex.api import VersionNumber
from flexclear.core.grid.model import MAX_BUSES
from flexclear.core.model import Index, Model

_KEY_BYTES = 32


def _signing_part(key: str) -> str:
    """Cut out the signing key. In DNS it follows `cs1.`, and one for encryption may follow it."""
    try:
        content = base64.b64decode(key.removeprefix("cs1."), validate=True)
    except binascii.Error:
        content = b""
    if len(content) not in (_KEY_BYTES, 2 * _KEY_BYTES if key.startswith("cs1.") else _KEY_BYTES):
        raise ValueError("should be a public key of 32 bytes in base64, or a cs1 key string")
    return base64.b64encode(content[:_KEY_BYTES]).decode()


Domain = Annotated[str, Field(pattern=r"^([a-z0-9]+(-[a-z0-9]+)*\.)+[a-z]{2,}$", max_length=253)]
Address = Annotated[
    str,
    Field(pattern=r"^(ea1\.[0-9]{4}-[0-9]{2}\.[!-~]+:[!-~]+|ean\.[0-9]{12,34})$", max_length=255),
]


class NewParty(Model):
    role: Literal["AGR", "DSO"] = Field(examples=["AGR"])
    domain: Domain = Field(examples=["voltaflex.example"])
    public_key: Annotated[str, AfterValidator(_signing_part)] = Field(
        examples=["O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik="]
    )
    endpoint: HttpUrl | None = Field(
        None, examples=["https://voltaflex.example/shapeshifter/api/v3/message"]
    )
    """An aggregator receives messages at this URL. A DSO's endpoint is this platform."""
    version: Literal["3.0.0", "3.1.0"] = "3.1.0"
    """An aggregator is written to in this version of UFTP."""
    currency: Annotated[str, Field(pattern=r"^[A-Z]{3}$")] = "EUR"
    """A DSO pays in this currency."""

    @model_validator(mode="after")
    def _has_a_plain_endpoint(self) -> Self:
        if (self.endpoint is None) == (self.role == "AGR"):
            raise ValueError("an aggregator needs an endpoint, and a DSO has none")
        if self.endpoint and (self.endpoint.username or self.endpoint.password):
            raise ValueError("the endpoint must not hold a user name or password")
        return self


class Party(NewParty):
    participant_id: str


class PointTerms(Model):
    address: Address = Field(examples=["ean.871685900012636543"])
    grid_id: Annotated[Id, example_id("grid")]
    buses: list[Index] = Field(min_length=1, max_length=MAX_BUSES, examples=[[2]])


class NewCongestionPoint(PointTerms):
    version: VersionNumber | None = Field(None, examples=[None])
    """The buses have their numbers in this version of the grid, by default today's."""


class CongestionPoint(PointTerms):
    id: str
    created_at: datetime
    version: int


class Message(Model):
    """A message is listed without its content, since an offer is sealed like any bid."""

    id: str
    kind: str
    message_id: str
    conversation_id: str
    aggregator_id: str
    dso_id: str
    call_id: str | None
    status: Literal["received", "sending", "delivered", "failed", "withdrawn"]
    result: Literal["Accepted", "Rejected"] | None
    """Its recipient's answer, once there is one."""
    detail: str | None
    """The reason for a rejection, or why it has not been delivered."""
    created_at: datetime
