"""A need scan's tables as one upload: a single table, or a zip archive of several."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from flexclear.core.errors import InputError, listing
from flexclear.core.files.source import Source
from flexclear.flex.engine.needs.tables import ScanTables

MAX_UNPACKED_BYTES = 2**31
_SMALL_TABLES = ("assignment", "growth", "reinforcement")
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)


def tables_in(content: bytes) -> ScanTables:
    """In an archive, the start of a file's name says what it is. Any other has measurements."""
    alone = ScanTables([Source.of("table", content)])
    if not content.startswith(b"PK\x03\x04"):
        return alone
    with _readable():
        archive = zipfile.ZipFile(io.BytesIO(content))
    if "[Content_Types].xml" in archive.namelist():  # It is a workbook.
        return alone
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"an archive may unpack to at most {MAX_UNPACKED_BYTES >> 30} GB")
    found = defaultdict(list)
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        name = PurePosixPath(member.filename).name
        if not (member.is_dir() or name.startswith(".")):
            roles = (role for role in (*_SMALL_TABLES, "profile") if name.lower().startswith(role))
            source = Source(name, member.file_size, partial(_opened, archive, member))
            found[next(roles, "measurements")].append(source)
    for role in _SMALL_TABLES:
        if len(found[role]) > 1:
            names = listing(source.name for source in found[role])
            raise InputError(f"an archive may hold one table of {role}, and has {names}")
    small = (next(iter(found[role]), None) for role in _SMALL_TABLES)
    return ScanTables(found["measurements"], found["profile"], *small)


@contextmanager
def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the archive should be packed with deflate, as zip does by default")
    with _readable(), archive.open(member) as file:
        yield file


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except _DAMAGED:
        raise InputError("the archive is damaged, or has a password") from None
