"""`tieline coordinator join` and `leave`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.party import Folder, ServiceUrl
from tieline.shared.errors import InputError

if TYPE_CHECKING:
    from tieline.coordinator.client import CoordinatorClient
    from tieline.shared.messages.interconnection import Interconnection

FirstSlot = Annotated[
    str, typer.Option("--from", metavar="TIME", help="The first slot: a date, tomorrow, or a time.")
]


def join(
    folder: Folder,
    interconnection: Annotated[Path, typer.Option(help="The newly agreed file, with every region and tie.")],
    start: FirstSlot,
    url: ServiceUrl = None,
) -> None:
    """Let a region join from a slot on, or make any other lasting change to the ties."""
    from tieline.shared.files import read_interconnection

    terms = read_interconnection(interconnection)
    with party.coordinator_client(folder, url) as client:
        _agree(client, _first_slot(client, start), terms)


def leave(
    folder: Folder,
    region: Annotated[str, typer.Argument(help="Its id.")],
    start: FirstSlot,
    url: ServiceUrl = None,
) -> None:
    """Take a region and its ties out from a slot on."""
    from tieline.coordinator.server.agreements.terms import without
    from tieline.shared.files import did_you_mean
    from tieline.shared.local_time import local

    with party.coordinator_client(folder, url) as client:
        first = _first_slot(client, start)
        terms = [each for each in client.agreements() if not each.start or each.start <= first][-1]
        if region not in (known := terms.interconnection.region_ids):
            raise InputError(f"there is no region {region!r} at {local(first)}{did_you_mean(region, known)}")
        _agree(client, first, without(terms.interconnection, region))


def _first_slot(client: "CoordinatorClient", text: str) -> datetime:
    first = party.moment(client, "--from", text)
    assert first
    return first


def _agree(client: "CoordinatorClient", first: datetime, terms: "Interconnection") -> None:
    from tieline.shared.local_time import local
    from tieline.shared.messages.protocol import printable

    later = [each.start for each in client.agreements() if each.start and each.start > first]
    for horizon in client.add_agreement(first, terms):
        print(f"Announced {party.span(horizon.horizon)}.")
    for start in later:
        print(f"The change from {local(start)} is withdrawn: make it again if it still holds.")
    print(f"From {local(first)} the regions are {printable(', '.join(terms.region_ids))}.")
    print("Each consents with `tieline region consent`, once a horizon with the change is announced.")
    party.print_notices(n for n in client.warnings() if n.code == "tie-overloaded")
