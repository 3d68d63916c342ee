"""A case as a folder of files, which its manifest names."""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexclear.core.errors import InputError
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode

MANIFEST = "case.json"
RESULT = "result.json"
"""An export keeps the published result in this file, for `flexclear replay`."""


def manifest_path(path: Path) -> Path:
    return path / MANIFEST if path.is_dir() else path


def manifest_fields(content: bytes) -> dict[str, Any]:
    document = parse_json(decode(content).text)
    if not isinstance(document, dict) or "market" not in document:
        raise InputError("this is not a case: a case.json is an object that names its market")
    return document


def zipped(files: Mapping[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, content in files.items():
            folder.writestr(name, content)
    return archive.getvalue()
