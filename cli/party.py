"""What the commands of a region and of the coordinator share."""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from tieline.cli.terminal import progress_bars
from tieline.shared.errors import InputError

if TYPE_CHECKING:
    from pydantic import BaseModel

    from tieline.coordinator.client import CoordinatorClient
    from tieline.services.client import RegionClient
    from tieline.shared.interconnection import Horizon, Interconnection

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The party's folder.", show_default=False)]
OwnUrl = Annotated[str, typer.Option("--url", help="Where other parties reach this one: https://HOST:PORT.")]
ServiceUrl = Annotated[str | None, typer.Option("--url", help="The service, if it is not where DIR says.")]
Host = Annotated[str | None, typer.Option(help="The address to listen on.")]
Port = Annotated[int | None, typer.Option(help="The port to listen on.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="No TLS, tokens or secret keys. Loopback only.")]
HorizonName = Annotated[
    str | None, typer.Option("--horizon", help="The start of a horizon's id. Default: the one added last.")
]
HorizonArgument = Annotated[str, typer.Argument(help="The start of a horizon's id.")]
HorizonFile = Annotated[
    Path | None, typer.Option("--interconnection", help="The agreed interconnection file of the horizon.")
]
Start = Annotated[
    str | None,
    typer.Option(
        help="Move the horizon to this start, such as 2030-01-31T00:00Z, keeping its slots and reference."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Wait = Annotated[bool, typer.Option(help="Wait for the outcome.")]


def is_region(folder: Path) -> bool:
    return (folder / "region.toml").exists()


def party_of(folder: Path) -> str:
    from tieline.shared.files import INTERCONNECTION_FILE
    from tieline.shared.service.protocol import COORDINATOR, region_party

    if is_region(folder):
        from tieline.services.inputs.folder import read_agreement

        return region_party(read_agreement(folder)[0])
    if (folder / INTERCONNECTION_FILE).exists():
        return COORDINATOR
    raise InputError(
        f"{folder} is no party's folder: `tieline region init` or `tieline coordinator init` makes one"
    )


def create_keys(folder: Path, party: str, url: str) -> None:
    from tieline.shared.service.keys import KeyFolder

    keys = KeyFolder(folder)
    card = keys.create(party, url)
    print(f"{keys.card_file} is the public card of {party}, with fingerprint {card.fingerprint}.")
    print(f"Send it to the other side, and add theirs with `tieline keys trust {folder} CARD`.")


def interconnection_for(folder: Path, file: Path | None, start: str | None) -> "Interconnection":
    from pydantic import ValidationError

    from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
    from tieline.shared.interconnection import Horizon

    if file is None and is_region(folder):
        from tieline.services.inputs.folder import read_agreement

        _, interconnection = read_agreement(folder)
    else:
        interconnection = read_interconnection(file or folder / INTERCONNECTION_FILE)
    if start is None:
        return interconnection
    try:
        moved = Horizon.model_validate(
            dict(interconnection.horizon) | {"start": datetime.fromisoformat(start)}
        )
    except (ValueError, ValidationError):
        raise InputError(f"--start: {start!r} is not a time with a zone, such as 2030-01-31T00:00Z") from None
    return interconnection.for_horizon(moved, interconnection.reference)


def chosen_horizon(client: "RegionClient | CoordinatorClient", start_of_id: str | None) -> str:
    ids = [each.id for each in client.horizons()]
    found = (
        ids[:1]
        if start_of_id is None
        else [each for each in ids if start_of_id and each.startswith(start_of_id)]
    )
    if len(found) != 1:
        wanted = "" if start_of_id is None else f" whose id starts with {start_of_id!r}"
        raise InputError(f"the service has {'more than one' if found else 'no'} horizon{wanted}")
    return found[0]


def follow_offers(clients: Mapping[str, "RegionClient"], horizon_id: str) -> None:
    """Shows a bar for each until all offers are ready."""
    with progress_bars() as advance:

        def show_all(_: object) -> None:
            for name, client in clients.items():
                advance(name, client.horizon(horizon_id).progress)

        for client in clients.values():
            client.wait_for_offer(horizon_id, on_status=show_all)


def follow_round(client: "CoordinatorClient", round_id: str) -> None:
    with Console(stderr=True).status(f"Round {round_id}") as spinner:
        client.wait_for_round(
            round_id, on_status=lambda now: spinner.update(f"Round {round_id}: {now.state}")
        )


def span(horizon: "Horizon") -> str:
    return f"{horizon.labels()[0]}, {horizon.slots} × {horizon.slot_minutes:g} min"


def print_json(**lists: Iterable["BaseModel"]) -> None:
    print(
        json.dumps(
            {name: [each.model_dump(mode="json") for each in items] for name, items in lists.items()},
            indent=2,
        )
    )
