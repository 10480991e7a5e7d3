"""Reads and checks the meters that a region's operator, or its inbox, gives."""

import tempfile
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

from tieline.services.server.ledger.views import MeterUpload
from tieline.services.server.service import RegionService
from tieline.shared.errors import InputError
from tieline.shared.files import did_you_mean
from tieline.shared.ledger.meters import read_meters
from tieline.shared.local_time import local
from tieline.shared.messages.interconnection import Tie
from tieline.shared.messages.ledger import Reading
from tieline.shared.runtime import clock
from tieline.shared.storage.state import state_folder
from tieline.shared.tables.findings import Findings

CLOCK_SLACK = timedelta(minutes=5)  # by which a meter's clock may be ahead
MAX_FAULTS = 20


def readings_of(upload: MeterUpload, service: RegionService) -> tuple[list[Reading], list[str]]:
    """With notes on how they were read. Raises InputError with every fault."""
    store, found = service.store, Findings()
    recent = [store.interconnection(each) for each in store.horizons.listed(False, None, None, None)]
    ties = list(
        {
            tie.id: tie for each in (service.interconnection, *recent) for tie in each.ties_of(service.region)
        }.values()
    )
    minutes = [*recent, service.interconnection][0].horizon.slot_minutes  # of the one added last
    readings = upload.readings or _from_table(upload, service, ties, minutes, found)
    if faults := list(dict.fromkeys(_faults(readings, [tie.id for tie in ties]))):
        raise InputError(f"{upload.name}: {fault}" for fault in faults[:MAX_FAULTS])
    start, end = min(each.start for each in readings), max(each.end for each in readings)
    if not (store.horizons.between(start, end) or store.ledger.archived_terms(start, end)):
        found.notes.append(f"{upload.name}: no horizon has a slot from {local(start)} to {local(end)}")
    return readings, found.notes


def _from_table(
    upload: MeterUpload, service: RegionService, ties: Sequence[Tie], minutes: float, found: Findings
) -> list[Reading]:
    content = upload.base64 if upload.base64 is not None else (upload.text or "").encode(errors="replace")
    settings = service.files.folder.settings
    if upload.text is not None:
        settings = settings.model_copy(update={"encoding": None})
    with tempfile.TemporaryDirectory(dir=state_folder(service.folder).resolve()) as scratch:
        path = Path(scratch, "table.xlsx" if upload.sheet else "table")  # the readers take files
        path.write_bytes(content)
        file, readings = f"{path.name}#{upload.sheet}" if upload.sheet else path.name, []
        with found.gathering():
            readings = read_meters(path.parent, file, ties, settings, minutes, found)
    if found.faults:
        raise InputError(fault.replace(str(path), upload.name) for fault in found.error().faults)
    found.notes[:] = [note.replace(str(path), upload.name) for note in found.notes]
    return readings


def _faults(readings: Sequence[Reading], ties: list[str]) -> Iterator[str]:
    latest = clock.now() + CLOCK_SLACK
    if ahead := [each.start for each in readings if each.end > latest]:
        yield f"the slot at {local(min(ahead))} is not over, so it cannot have been metered"
    for each in readings:
        if each.tie not in ties:
            yield f"the region has no tie {each.tie!r}{did_you_mean(each.tie, ties)}"
    for first, second in pairwise(sorted(readings, key=lambda each: (each.tie, each.start))):
        if first.tie == second.tie and first.end > second.start:
            yield f"tie {first.tie} has two readings at {local(second.start)}"
