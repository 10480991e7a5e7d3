"""Meter readings that come through the inbox. The ledger keeps them, so their files are not read again."""

import base64
import re
from collections.abc import Callable

from tieline.services.server.ledger.views import MeterUpload

TakeMeters = Callable[[MeterUpload], object]  # raises InputError with every fault


def as_meters(name: str, content: bytes) -> MeterUpload | None:
    """None unless the file's name says that it holds readings."""
    if not re.match(r"meters?(?![a-z])", name, re.IGNORECASE):
        return None
    return MeterUpload(base64=base64.b64encode(content), name=name[:255])
