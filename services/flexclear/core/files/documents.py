"""JSON documents: reading them strictly, and writing them so that equal content has one hash."""

import hashlib
import json
import re
from collections import Counter
from typing import Any

from flexclear.core.errors import Fault, InputError, quote

MAX_NESTING = 32
MAX_CONTAINERS = 2_100_000
"""This limits lists and objects, since empty ones take thirty times their text in memory."""

# Slips of the hand, by the text before the place where the parser stops and the text from there.
_SLIPS = (
    (r"", r"//|/\*|#", "JSON has no comments"),
    (r",\s*", r"[}\]]", "remove the comma after the last item"),
    (r"", r",\s*[}\]]", "remove the comma after the last item"),
    (r"", r"['\u2018\u2019\u201c-\u201e]", 'use straight double quotes (")'),
    (r"\d,", r"\d", "write numbers with a decimal point"),
    (r"", r"\\", "write a path with / in place of each backslash"),
    (r"", r"True|False|None|TRUE|FALSE", "write true, false and null in lower case"),
)


def canonical(document: object) -> bytes:
    """Write JSON with sorted keys, no spaces and only ASCII."""
    return json.dumps(document, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def parse_json(text: str) -> Any:
    """Parse a user's JSON. Repeated keys and deep nesting are refused; NaN is left to the model."""
    if text.count("{") + text.count("[") > MAX_CONTAINERS:
        raise InputError(f"JSON may have at most {MAX_CONTAINERS:,} lists and objects")
    too_deep = InputError(f"the JSON is nested more than {MAX_NESTING} levels deep")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        message = f"not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}"
        raise InputError(message + _advice(text, error.pos)) from None
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if level:
        raise too_deep
    return document


def _advice(text: str, at: int) -> str:
    if not text.strip():
        return "; the text is empty"
    before, after = text[max(at - 200, 0) : at], text[at : at + 200]
    for ending, start, advice in _SLIPS:
        if re.search(rf"{ending}\Z", before) and re.match(start, after):
            return f"; {advice}"
    return ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise InputError(Fault(message=f"the field {quote(name)} is given twice in one object"))
    return members
