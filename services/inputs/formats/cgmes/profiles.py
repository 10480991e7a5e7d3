"""The files of a CGMES model, and what they say that PowSyBl does not pass on."""

import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, iterparse

from tieline.shared.errors import InputError
from tieline.shared.files import decode, read_bytes

MAX_UNPACKED_MB = 1_000
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_WANTED = re.compile(
    r"Equipment\.inService|IdentifiedObject\.name|GeneratingUnit\.variableCost"
    r"|(ACDCConverter|CsConverter|PowerElectronicsConnection|PowerElectronicsUnit|BatteryUnit)\.\w+"
)


@dataclass
class CimObject:
    kind: str = ""  # its class; empty if no profile defines it
    attributes: dict[str, str] = field(default_factory=dict)  # such as "baseS"; a reference is an id

    def number(self, attribute: str) -> float:
        """NaN if it is not given."""
        try:
            return float(self.attributes.get(attribute, math.nan))
        except ValueError:
            return math.nan

    @property
    def in_service(self) -> bool:
        return self.attributes.get("inService", "").lower() not in ("false", "0")


def cim_objects(profiles: Mapping[str, bytes]) -> dict[str, CimObject]:
    """By id, as PowSyBl spells it. Any other id gives an object with no attributes."""
    objects: dict[str, CimObject] = defaultdict(CimObject)
    for name, content in profiles.items():
        try:
            for _, element in iterparse(io.BytesIO(content)):
                if reference := element.get(f"{_RDF}ID") or element.get(f"{_RDF}about"):
                    _describe(objects[_id(reference)], element)
                    element.clear()
        except ParseError as error:
            raise RuntimeError(f"{name} is damaged: {error}") from None
    return objects


def _describe(described: CimObject, element: Element) -> None:
    if element.get(f"{_RDF}ID"):
        described.kind = element.tag.rpartition("}")[2]
    for child in element:
        if _WANTED.fullmatch(name := child.tag.rpartition("}")[2]):
            value = _id(child.get(f"{_RDF}resource", "")) or (child.text or "").strip()
            described.attributes[name.partition(".")[2]] = value


def _id(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").rpartition("#")[2].removeprefix("_")


def with_converters_as_loads(profile: bytes) -> bytes:
    """PowSyBl skips what power electronics connect, such as batteries. Of a load it finds the bus."""
    return re.sub(rb"(</?\w+:)PowerElectronicsConnection(?=[\s>])", rb"\1EnergyConsumer", profile)


def read_profiles(path: Path) -> Iterator[tuple[str, bytes]]:
    """Profiles are often zipped one by one, and then again together."""
    room = 1e6 * MAX_UNPACKED_MB

    def take(size: int) -> None:
        nonlocal room
        if (room := room - size) < 0:
            raise InputError(f"{path}: unpacked, it is larger than the limit of {MAX_UNPACKED_MB:,} MB")

    def unpacked(name: str, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if name.lower().endswith(".xml") and not name.startswith("._"):
            yield name[:-4] + ".xml", _in_utf8(content)
        elif name.lower().endswith(".zip") and depth:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                take(sum(member.file_size for member in archive.infolist()))
                for member in archive.namelist():
                    yield from unpacked(member.rpartition("/")[2], archive.read(member), depth - 1)

    for file in sorted(path.glob("*")) if path.is_dir() else [path]:
        if file.suffix.lower() in (".xml", ".zip"):
            take(len(content := read_bytes(file)))
            yield from unpacked(file.name, content, 2)


def _in_utf8(content: bytes) -> bytes:
    """PowSyBl passes over a profile in any other encoding, as if it were not there."""
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", content)
    encoding = declared[1].decode() if declared and not declared[1].upper().startswith(b"UTF") else None
    body = re.sub(r"\A\s*<\?xml[^>]*>", "", decode(content, encoding))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + body.encode()
