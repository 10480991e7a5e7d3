"""The file that a region gives an auditor: a ZIP of its offers in one round, each with its inputs."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from tieline.shared.errors import InputError
from tieline.shared.files import read_bytes
from tieline.shared.messages.protocol import MAX_REFINE, RoundId
from tieline.shared.messages.wire import Message, Name

CONTENTS_FILE = "package.json"
MAX_FILE_MB = 2_000


class Contents(Message):
    format: Literal[1] = 1
    round: RoundId
    region: Name
    seals: list[str] = Field(min_length=1, max_length=MAX_REFINE + 2)  # under which it sent each offer


@dataclass(frozen=True)
class SentOffer:
    seal: str
    offer: bytes  # as it was sent
    inputs: bytes


def package(round_id: str, region: str, offers: Sequence[SentOffer]) -> bytes:
    contents = Contents(round=round_id, region=region, seals=[each.seal for each in offers])
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(CONTENTS_FILE, contents.model_dump_json(indent=1))
        for number, each in enumerate(offers, 1):
            archive.writestr(f"offer-{number}.json", each.offer)
            archive.writestr(f"inputs-{number}.json", each.inputs)
    return content.getvalue()


def read_package(path: Path) -> tuple[Contents, list[SentOffer]]:
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            if any(each.file_size > MAX_FILE_MB * 1e6 for each in archive.infolist()):
                raise InputError(f"{path}: holds a file of more than {MAX_FILE_MB} MB")
            contents = Contents.model_validate_json(archive.read(CONTENTS_FILE))
            return contents, [
                SentOffer(seal, archive.read(f"offer-{number}.json"), archive.read(f"inputs-{number}.json"))
                for number, seal in enumerate(contents.seals, 1)
            ]
    except (zipfile.BadZipFile, KeyError, ValidationError):
        raise InputError(f"{path}: is damaged, or no package of `tieline region package`") from None
