"""The files in a gzip or zip archive, unpacked as they are read and within a bound."""

import gzip
import io
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from flexclear.core.errors import InputError
from flexclear.core.files.source import Source

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)
_MEASURED_BYTES = 2**26 + 1
"""A gzip file does not state its size reliably, so this much of it is unpacked to see."""
_USUAL_RATIO = 8
"""A table shrinks by about this factor, which serves to tell of progress."""
_LEVELS = 2


@contextmanager
def unpacked(source: Source, most_bytes: int, most_files: int) -> Iterator[list[Source]]:
    """Give the files of an archive, or the source itself if it is none. A workbook is none."""
    try:
        with ExitStack() as stack:
            files = [source]
            for _ in range(_LEVELS):  # Portals put archives of months into an archive.
                found: list[Source] = []
                for file in files:
                    found += _files_in(file, stack, most_bytes // len(files))
                    if len(found) > most_files or sum(own.size for own in found) > most_bytes:
                        raise InputError(_too_large(most_bytes) + f" in {most_files:,} files")
                files = found
            yield files
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or cut short ({error})") from None


def _files_in(source: Source, stack: ExitStack, most_bytes: int) -> list[Source]:
    with source.open() as file:
        start = file.read(4)
    if start.startswith(_GZIP):
        opened = partial(_gunzipped, source, most_bytes)
        with opened() as file:
            size = sum(len(file.read(2**20)) for _ in range(1 + (_MEASURED_BYTES >> 20)))
        if size > _MEASURED_BYTES:
            size = min(max(size, _USUAL_RATIO * source.size), most_bytes)
        return [Source(source.name.removesuffix(".gz"), size, opened)]
    if start != _ZIP:
        return [source]
    file = stack.enter_context(source.open())
    if not file.seekable():  # The list of a zip archive's files is at its end.
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(file, copy)
        file = copy
    archive = stack.enter_context(zipfile.ZipFile(file))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return [source]
    members = [member for member in archive.infolist() if _is_content(member)]
    if not members:
        raise InputError("the zip archive has no files")
    if any(member.flag_bits & 1 for member in members):
        raise InputError("the zip archive has a password: unpack it first")
    if any(
        member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members
    ):
        raise InputError("the zip archive is not packed with deflate: unpack it first")
    return [Source(own.filename, own.file_size, partial(archive.open, own)) for own in members]


def _is_content(member: zipfile.ZipInfo) -> bool:
    """Folders, and what macOS and Windows add to them, are not."""
    path = PurePosixPath(member.filename)
    is_added = "__MACOSX" in path.parts or path.name.startswith(".") or path.name == "Thumbs.db"
    return not (member.is_dir() or is_added)


@contextmanager
def _gunzipped(source: Source, most_bytes: int) -> Iterator[IO[bytes]]:
    with source.open() as file, gzip.GzipFile(fileobj=file) as inner:
        yield io.BufferedReader(_Bounded(inner, most_bytes), 2**16)


class _Bounded(io.RawIOBase):
    def __init__(self, file: gzip.GzipFile, most_bytes: int) -> None:
        self._file, self._most_bytes = file, most_bytes

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._file.readinto(buffer)
        if self._file.tell() > self._most_bytes:
            raise InputError(_too_large(self._most_bytes))
        return count


def _too_large(most_bytes: int) -> str:
    return f"the archive may unpack to at most {most_bytes >> 20:,} MB"
