"""A large text file as pieces that each end with a line."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.core.errors import InputError
from flexclear.core.files.source import Source
from flexclear.core.files.text import decode, wide_encoding

HEAD_BYTES, PIECE_BYTES = 2**20, 2**23
"""The first piece shows the layout. Larger later ones would take memory and gain no speed."""
_LONGEST_LINE_BYTES = 2**21
_LINE_FEED = ord("\n")


@dataclass(frozen=True)
class Piece:
    content: bytes
    encoding: str | None
    lines: range
    """These are the numbers of its lines in the file."""
    bytes_read: int

    def in_utf8(self) -> tuple[bytes, bool]:
        """Return the piece in UTF-8, and whether its code page had to be guessed."""
        if self.content.isascii() and b"\0" not in self.content:
            return self.content.rstrip(b"\x1a"), False
        decoded = decode(self.content, self.encoding)
        return decoded.text.encode(), decoded.guessed


def pieces(source: Source, encoding: str | None) -> Iterator[Piece]:
    with source.open() as file:
        block = file.read(HEAD_BYTES)
        wide = wide_encoding(block)
        decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
        has_old_mac_lines = b"\n" not in block and b"\r" in block
        rest, line, bytes_read = b"", 1, 0
        while block or rest:
            bytes_read += len(block)
            is_last = not block
            block = decoder.decode(block).encode() if decoder else block
            text = rest + (block.replace(b"\r", b"\n") if has_old_mac_lines else block)
            end = len(text) if is_last else _end_of_rows(text)
            content, rest = text[:end], text[end:]
            if len(rest) > _LONGEST_LINE_BYTES:
                raise InputError(f"a line may have at most {_LONGEST_LINE_BYTES >> 20} MB")
            if content:
                count = int(np.count_nonzero(np.frombuffer(content, np.uint8) == _LINE_FEED))
                lines = range(line, line := line + count + (not content.endswith(b"\n")))
                yield Piece(content, "utf-8" if wide else encoding, lines, bytes_read)
            block = file.read(PIECE_BYTES)


def _end_of_rows(text: bytes) -> int:
    """Return the end of the last line, or of a line just before it if that is inside quotes."""
    end = last = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(100):
        if not quotes % 2 or not end:
            return end or last
        before = text.rfind(b"\n", 0, end - 1) + 1
        end, quotes = before, quotes - text.count(b'"', before, end)
    return last
