"""Opens the folders that a region's settings name."""

from tieline.services.server.folders.inbox import Inbox
from tieline.services.server.folders.meters import TakeMeters
from tieline.services.server.folders.outbox import Outbox
from tieline.services.server.service import RegionService
from tieline.shared.errors import InputError


def add_folders(service: RegionService, take_meters: TakeMeters) -> None:
    settings, own = service.settings, service.folder.resolve()
    inbox, outbox = (name and (own / name).resolve() for name in (settings.inbox, settings.outbox))
    # The inbox moves every file that it finds, and the outbox replaces two.
    taken = {own: "the region's own folder", own / "state": "its state", own / "keys": "its keys"}
    taken |= {own / "peers": "its peers", own / "archive": "its archive"}
    for key, folder in (("outbox", outbox), ("inbox", inbox)):
        if folder and folder in taken:
            raise InputError(f"{key}: {folder} is {taken[folder]}; give it a folder of its own")
        taken |= {folder: f"the {key}"} if folder else {}
    if settings.stale_hours and not inbox:
        raise InputError("stale_hours is about the inbox, and none is set")
    if inbox:
        Inbox(service, inbox, take_meters)
    if outbox:
        Outbox(service, outbox)
