"""Reads a large table in a worker, where it can hold up no request and exhaust no memory but its own."""

import io
import zipfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from tieline.shared.runtime.workers import Workers

APART_FROM_BYTES = 1_000_000
LIMIT_SECONDS = 300

Result = TypeVar("Result")


def read_with(
    workers: Workers | None, size_bytes: int, reader: Callable[..., Result], *arguments: Any
) -> Result:
    if workers is None or size_bytes < APART_FROM_BYTES:
        return reader(*arguments)
    return workers.run("call", reader, *arguments, timeout_seconds=LIMIT_SECONDS)


def unpacked_bytes(content: bytes) -> int:
    """A small workbook may hold a large table."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(member.file_size for member in archive.infolist())
    return len(content)
