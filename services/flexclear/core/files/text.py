"""Bytes to text, for files as editors and spreadsheets save them."""

import codecs
import re
from dataclasses import dataclass

from flexclear.core.errors import Fault, InputError, quote

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
# The letters that the Western, Central European, Turkish and Baltic pages put at the same bytes.
_SHARED_LETTERS = set("ÄÉÓÖÜßäéóöü")
_LONE_SIGNS = set("€§°\u00a0\u2013\u2014")
_WORD = re.compile(r"[A-Za-z\x80-\U0010ffff]+")
_NOT_LATIN = re.compile(r"[^A-Za-z]{3}|[a-z][ÄÉÓÖÜ]|^[^A-Za-z][A-Z]$|^[A-Z][^A-Za-z]$")
_JSON_OBJECT = re.compile(r'\s*"?\{\s*\\?"')
_NOT_FOR_FILES = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined"}


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed: bool = False
    """The file is in a code page that it does not name, and was read as Western European."""


def decode(content: bytes, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or a Windows code page.

    A JSON object is refused unless all its text is certain. In any other text that is `guessed`,
    the caller checks the parts that it keeps with `is_certain`.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content)
    try:
        if codecs.lookup(known or "utf-8").name in _NOT_FOR_FILES:
            raise LookupError(known)
        # One setting covers several files of a case, and some of them may be UTF-8.
        if known and _is_single_byte(known) and _is_utf8(content):
            known = "utf-8"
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
    if decoded.guessed and _JSON_OBJECT.match(decoded.text) and (word := _doubt(decoded.text)):
        line = decoded.text.count("\n", 0, word.start()) + 1
        raise InputError(
            f"the file is not UTF-8, and {quote(word[0])} at line {line} depends on its code "
            "page: save it as UTF-8"
        )
    return decoded


def wide_encoding(start: bytes) -> str | None:
    """Return the form of UTF-16 or UTF-32 that a file with these first bytes is in, if any."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    return None if marked == "utf-8-sig" else marked or _unmarked_utf16(start)


def is_certain(guess: str) -> bool:
    """Say whether text from an unnamed code page can be trusted.

    It can where the Latin pages agree, and each accent is inside a word of plain letters: Cyrillic,
    Greek and Asian words come out as accents alone, and DOS and Mac letters as signs in a word.
    """
    return guess.isascii() or _doubt(guess) is None


def code_page_advice(guess: str) -> str:
    return (
        f"the file is not UTF-8, and {quote(guess)} depends on its code page: save it as UTF-8, "
        "or set encoding, for example to cp1252 (Western), cp1250 (Central) or cp1251 (Cyrillic)"
    )


def _doubt(guess: str) -> re.Match[str] | None:
    """Find the first word that another code page would spell differently."""
    return next((word for word in _WORD.finditer(guess) if not _is_plausible(word[0])), None)


def _is_plausible(word: str) -> bool:
    if word.isascii() or word in _LONE_SIGNS:
        return True
    accents = [character for character in word if not character.isascii()]
    return (
        _SHARED_LETTERS.issuperset(accents)
        and 2 * len(accents) <= len(word)
        and not _NOT_LATIN.search(word)
    )


def _is_single_byte(encoding: str) -> bool:
    sample = "éü€".encode()
    return len(sample.decode(encoding, "replace")) == len(sample)


def _is_utf8(content: bytes) -> bool:
    try:
        return not content.decode().isascii()
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) // 4 else None


def _tidy(text: str) -> str:
    """Remove the byte-order marks of joined files, and old Windows tools' padding and end mark."""
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a\0")
