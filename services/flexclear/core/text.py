"""Bytes to text, for files as editors and spreadsheets save them."""

import codecs
from dataclasses import dataclass

from flexclear.core.errors import Fault, InputError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN, _CENTRAL = "cp1252", "cp1250"
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined"}


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed: bool = False
    """The file is in a code page that it does not name, and was read as Western European."""


def decode(content: bytes, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or a Windows code page."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    try:
        if codecs.lookup(known or "utf-8").name in _NOT_FOR_FILES:
            raise LookupError(known)
        decoded = Decoded(_tidy(content.decode(known or "utf-8")))
    except UnicodeDecodeError as error:
        if known:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(Fault(row=line, message=f"the text is not valid {known}")) from None
        decoded = Decoded(_tidy(content.decode(_WESTERN, errors="replace")), guessed=True)
    except (LookupError, ValueError):
        message = f"{quote(encoding)} is not a known encoding"
        raise InputError(Fault(field="encoding", message=message)) from None
    if "\0" in decoded.text:
        raise InputError("this is not a text file")
    return decoded


def is_certain(guess: str) -> bool:
    """Whether text from an unnamed code page can be trusted.

    It can where the Western and Central European pages agree, and the accents are as sparse as in
    Latin script: Cyrillic, Greek and Asian text comes out as runs of them.
    """
    if guess.encode(_WESTERN, "replace").decode(_CENTRAL, "replace") != guess:
        return False
    foreign = [character for character in guess if not character.isascii()]
    plain_letters = sum(character.isascii() and character.isalpha() for character in guess)
    runs = "".join(" " if character.isascii() else "x" for character in guess)
    return len(foreign) <= plain_letters and "xxx" not in runs


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else None


def _tidy(text: str) -> str:
    """Without repeated byte-order marks, or the padding and end mark of old Windows tools."""
    return text.lstrip("\ufeff").rstrip("\x1a\0")
