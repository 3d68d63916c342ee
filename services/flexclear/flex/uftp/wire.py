"""Messages as bytes. The library writes and signs them, and this adds the checks that it lacks."""

import base64
import dataclasses
import logging
import re
from typing import Any

import shapeshifter_uftp as uftp
from defusedxml import DefusedXmlException, ElementTree
from nacl.exceptions import BadSignatureError
from nacl.signing import VerifyKey
from shapeshifter_uftp import transport
from shapeshifter_uftp.uftp import request_response_map
from xsdata.exceptions import ParserError
from xsdata.formats.dataclass.parsers import XmlParser
from xsdata.formats.dataclass.parsers.config import ParserConfig
from xsdata.formats.dataclass.parsers.handlers import XmlEventHandler

SIGNATURE_BYTES = 64
RESPONSES: dict[type, type] = request_response_map

# It would print every message, and offers are sealed.
logging.getLogger("shapeshifter-uftp").disabled = True

_MALFORMED = SyntaxError, DefusedXmlException, ParserError, TypeError, ValueError, LookupError
_STRICT = ParserConfig(fail_on_converter_warnings=True)
# The library would round what has more digits, and spell out any exponent.
_DIGITS = {"Price": 4, "MinActivationFactor": 2, "Value": 20, "Penalty": 4, "NetSettlement": 4}


class TransportError(Exception):
    """A message is refused before it is known to be valid, so only the HTTP status can tell."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def name_of(kind: type) -> str:
    """Return the name that a kind of message has in XML."""
    meta = vars(kind).get("Meta")
    return str(getattr(meta, "name", kind.__name__))


_KINDS = {name_of(kind): kind for pair in RESPONSES.items() for kind in pair}


def read_envelope(content: bytes) -> uftp.SignedMessage:
    return _read(content, {"SignedMessage": uftp.SignedMessage})


def unseal(body: bytes, public_key: str) -> Any:
    try:
        content = VerifyKey(base64.b64decode(public_key)).verify(body)
    except (BadSignatureError, ValueError):
        raise TransportError(401, "the signature does not match the registered key") from None
    return read(content)


def read(content: bytes) -> Any:
    return _read(content, _KINDS)


def write(message: Any) -> bytes:
    return str(transport.to_xml(message)).encode()


def sealed(content: bytes, private_key: str) -> bytes:
    """Sign a message and wrap it. The bytes are the same each time, so a resend is known as one."""
    message = read(content)
    body = transport.seal_message(message, private_key)
    return write(
        uftp.SignedMessage(sender_domain=message.sender_domain, sender_role="DSO", body=body)
    )


def _read(content: bytes, kinds: dict[str, type]) -> Any:
    """Parse strictly. The library would mend broken XML, and build any class that it names."""
    try:
        root = ElementTree.fromstring(content, forbid_dtd=True)
        if root.tag not in kinds:
            raise ValueError(f"{root.tag[:50]} is not a message that belongs here")
        for name, text in (pair for element in root.iter() for pair in element.items()):
            digits = _DIGITS.get(name)
            if digits and not re.fullmatch(rf"[+-]?\d{{0,15}}(\.\d{{0,{digits}}}0{{0,20}})?", text):
                raise ValueError(f"{name} should be a decimal with at most {digits} places")
        parser = XmlParser(
            config=_STRICT, context=transport.parser.context, handler=XmlEventHandler
        )
        message: Any = parser.from_bytes(content, kinds[root.tag])
        _check(message)
    except _MALFORMED as error:
        raise TransportError(400, f"not valid UFTP: {str(error)[:300]}") from None
    return message


def _check(part: Any) -> None:
    """Enforce the schema's rule for each value, which the library only notes."""
    for field in dataclasses.fields(part):
        value, rules = getattr(part, field.name), field.metadata
        for child in value if isinstance(value, list) else ():
            _check(child)
        if value is None:
            is_valid = not rules.get("required")
        elif "pattern" in rules and field.name != "time_zone":  # it would refuse UTC and Asia
            is_valid = len(value) <= 512 and bool(re.fullmatch(rules["pattern"], value))
        else:
            is_valid = "min_inclusive" not in rules or (
                rules["min_inclusive"] <= value <= rules["max_inclusive"]
            )
        if not is_valid:
            raise ValueError(f"{rules['name']} is missing, or does not fit the schema")
