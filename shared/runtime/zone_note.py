"""The zone in which a service last gave its times, for the commands that read its folder without it."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from tieline.shared.errors import TielineError
from tieline.shared.local_time import use_zone, zone_name
from tieline.shared.messages.wire import Message
from tieline.shared.storage.durable import write_atomically

NOTE = Path("state", "zone.json")


class ZoneNote(Message):
    format: Literal[1] = 1
    zone: str


def use_and_note_zone(folder: Path, name: str) -> None:
    if name != zone_name():
        use_zone(name)
        with suppress(OSError, TielineError):  # a full disk has its own warning
            write_atomically(folder / NOTE, ZoneNote(zone=name).model_dump_json(), 0o600)


def use_noted_zone(folder: Path) -> None:
    use_zone("UTC")
    with suppress(OSError, ValidationError):
        use_zone(ZoneNote.model_validate_json((folder / NOTE).read_bytes()).zone)
