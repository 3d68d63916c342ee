"""A request's body that may be too large for memory, and is compressed as it arrives."""

import hashlib
import tempfile
import weakref
from typing import IO

import zstandard

_IN_MEMORY_BYTES = 2**22


class LargeBody:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._compressor = zstandard.ZstdCompressor(level=1).compressobj()
        self._hash, self.size = hashlib.sha256(), 0

    def add(self, content: bytes | bytearray, is_last: bool = False) -> None:
        self._hash.update(content)
        self._file.write(self._compressor.compress(content))
        self.size += len(content)
        if is_last:
            self._file.write(self._compressor.flush())

    @property
    def digest(self) -> str:
        return self._hash.hexdigest()

    def compressed(self) -> IO[bytes]:
        self._file.seek(0)
        return self._file

    def whole(self) -> bytes:
        return zstandard.ZstdDecompressor().decompressobj().decompress(self.compressed().read())
