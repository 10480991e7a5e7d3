"""What the commands of a region and of the coordinator share."""

import json
import re
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar
from zoneinfo import ZoneInfo

import typer
from rich.console import Console

from tieline.cli.terminal import print_notes, progress_bars
from tieline.shared.errors import InputError, TielineError
from tieline.shared.local_time import local, name_of, use_zone

if TYPE_CHECKING:
    from pydantic import BaseModel

    from tieline.coordinator.client import CoordinatorClient
    from tieline.services.client import RegionClient
    from tieline.shared.messages.interconnection import Horizon, Interconnection
    from tieline.shared.messages.timeline import Notice

AnyClient = TypeVar("AnyClient", "RegionClient", "CoordinatorClient")

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The party's folder.", show_default=False)]
OwnUrl = Annotated[str, typer.Option("--url", help="Where other parties reach this one: https://HOST:PORT.")]
ServiceUrl = Annotated[str | None, typer.Option("--url", help="The service, if it is not where DIR says.")]
Host = Annotated[str | None, typer.Option(help="The address to listen on.")]
Port = Annotated[int | None, typer.Option(help="The port to listen on.")]
Insecure = Annotated[bool, typer.Option("--insecure", help="No TLS, tokens or secret keys. Loopback only.")]
HorizonName = Annotated[
    str | None,
    typer.Option(
        "--horizon",
        help="today, tomorrow, its date, a time in it, or the start of its id. Default: the last added.",
    ),
]
HorizonArgument = Annotated[str, typer.Argument(help="Its date, a time in it, or the start of its id.")]
HorizonFile = Annotated[
    Path | None, typer.Option("--interconnection", help="The agreed interconnection file of the horizon.")
]
Start = Annotated[
    str | None,
    typer.Option(
        help="Move the horizon to this start, such as 2030-01-31T00:00Z, keeping its slots and reference."
    ),
]
From = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="now, a date, or a time such as 2030-01-31T12:00Z."),
]
To = Annotated[str | None, typer.Option("--to", metavar="TIME", help="A time, or the last date.")]
Force = Annotated[bool, typer.Option("--force", help="Even if its schedule is in force for slots to come.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Wait = Annotated[bool, typer.Option(help="Wait for the outcome.")]


def is_region(folder: Path) -> bool:
    return (folder / "region.toml").exists()


def party_of(folder: Path) -> str:
    from tieline.shared.files import INTERCONNECTION_FILE
    from tieline.shared.messages.protocol import COORDINATOR, region_party

    if is_region(folder):
        from tieline.services.inputs.folder import read_agreement

        return region_party(read_agreement(folder)[0])
    if (folder / INTERCONNECTION_FILE).exists():
        return COORDINATOR
    raise InputError(
        f"{folder} is no party's folder: `tieline region init` or `tieline coordinator init` makes one"
    )


def create_keys(folder: Path, party: str, url: str) -> None:
    from tieline.shared.identity.keys import KeyFolder

    keys = KeyFolder(folder)
    card = keys.create(party, url)
    print(f"{keys.card_file} is the public card of {party}, with fingerprint {card.fingerprint}.")
    print(f"Send it to the other side, and add theirs with `tieline keys trust {folder} CARD`.")


def region_client(folder: Path, url: str | None) -> "RegionClient":
    from tieline.services.client import RegionClient

    return in_its_zone(RegionClient.from_folder(folder, url))


def coordinator_client(folder: Path, url: str | None) -> "CoordinatorClient":
    from tieline.coordinator.client import CoordinatorClient

    return in_its_zone(CoordinatorClient.from_folder(folder, url))


def in_its_zone(client: AnyClient) -> AnyClient:
    """What the command prints from here on is in the zone of the party's service."""
    try:
        use_zone(client.timetable().shown_zone)
    except TielineError:
        client.close()
        raise
    return client


def either_client(folder: Path, url: str | None) -> "RegionClient | CoordinatorClient":
    """Away from the service's machine, only the card says whose folder it is."""
    from tieline.shared.identity.keys import KeyFolder
    from tieline.shared.messages.protocol import COORDINATOR

    keys = KeyFolder(folder)
    is_hub = keys.card().party == COORDINATOR if keys.card_file.exists() else not is_region(folder)
    return coordinator_client(folder, url) if is_hub else region_client(folder, url)


def times(
    client: "RegionClient | CoordinatorClient", start: str | None, end: str | None, shared: bool = False
) -> tuple[datetime | None, datetime | None]:
    return moment(client, "--from", start, False, shared), moment(client, "--to", end, True, shared)


def moment(
    client: "RegionClient | CoordinatorClient",
    option: str,
    text: str | None,
    end_of_day: bool = False,
    shared: bool = False,
) -> datetime | None:
    """A date, or a time with no zone, is in the party's zone. With none, a date is in UTC.

    One that is `shared` must mean the same at every party, and so is in the timetable's zone.
    """
    if text is None:
        return None
    told = client.timetable()
    name = told.time_zone if shared else told.own_zone or told.time_zone
    zone = ZoneInfo(name) if name else UTC
    if re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d", text):
        text = f"{told.now.astimezone(zone):%Y-%m-%d} {text}"
    if text == "now":
        return told.now
    try:
        if text in ("today", "tomorrow") or len(text) <= len("2030-01-31"):
            today = told.now.astimezone(zone).date()
            day = {"today": today, "tomorrow": today + timedelta(1)}.get(text) or date.fromisoformat(text)
            return datetime.combine(day + timedelta(end_of_day), time(), zone).astimezone(UTC)
        typed = datetime.fromisoformat(text)
        if typed.tzinfo:
            return typed.astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{option}: {text!r} is not now, a date, or a time such as 2030-01-31T12:00Z"
        ) from None
    first, second = (typed.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if not name or first.utcoffset() != second.utcoffset():
        why = f"the clocks of {zone} change then" if name else "there is no timetable to give one"
        raise InputError(f"{option}: {text!r} needs an offset, such as Z or +01:00, since {why}")
    return first.astimezone(UTC)


def interconnection_to_upload(
    client: "RegionClient", folder: Path, file: Path | None, start: str | None, horizon: str | None
) -> "Interconnection":
    """That of a file or a start if one is given, and otherwise that of a horizon which the service has."""
    if file is None and start is None:
        return client.interconnection(chosen_horizon(client, horizon))
    if horizon is not None:
        raise InputError(
            "--horizon names a horizon that the service has: give no --interconnection or --start"
        )
    return interconnection_for(folder, file, start)


def interconnection_for(folder: Path, file: Path | None, start: str | None) -> "Interconnection":
    from pydantic import ValidationError

    from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
    from tieline.shared.messages.interconnection import Horizon
    from tieline.shared.ties.horizons import left_behind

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
    print_notes(left_behind(interconnection, moved))
    return interconnection.for_horizon(moved, interconnection.reference)


def chosen_horizon(client: "RegionClient | CoordinatorClient", start_of_id: str | None) -> str:
    if start_of_id and (start_of_id in ("now", "today", "tomorrow") or "-" in start_of_id):
        first, end = times(client, start_of_id, start_of_id)
        assert first and end
        middle = first + (end - first) / 2
        for each in client.horizons(start=middle, end=middle + timedelta(seconds=1)):
            if each.horizon.start <= middle < each.horizon.end:
                return each.id
        raise InputError(f"the service has no horizon for {start_of_id}")
    if start_of_id is None:
        found = [each.id for each in client.horizons()[:1]]
    else:
        found = [each.id for each in client.horizons(parts=True, id_start=start_of_id)] if start_of_id else []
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


def remove_horizon(client: "RegionClient | CoordinatorClient", horizon: str, force: bool) -> None:
    horizon_id = chosen_horizon(client, horizon)
    slots, rounds = client.horizon(horizon_id).horizon, client.rounds(horizon_id, limit=1_000)
    client.remove_horizon(horizon_id, force)
    print(f"Deleted the horizon for {name_of(slots)} with its signed rounds: {len(rounds)}.")


def print_notices(notices: Iterable["Notice"]) -> None:
    from tieline.shared.messages.protocol import printable

    for notice in notices:
        print(f"warning: {printable(notice.text)}\n         {printable(notice.advice)}", file=sys.stderr)


def print_gates(client: "RegionClient | CoordinatorClient") -> None:
    for gate in client.timetable().gates:
        print(f"The next {gate.kind} gate closes at {local(gate.closes_at)}, for {name_of(gate)}.")
    for span in client.controls().shadow:
        print(f"Shadow mode from {span}: nothing comes into force, and nothing is owed.")


def write_text(out: Path, text: str, private: bool = True) -> None:
    from tieline.shared.files import write_file

    write_file(out, text.encode(), private)


def span(horizon: "Horizon") -> str:
    return f"{name_of(horizon)}, {horizon.slots} × {horizon.slot_minutes:g} min"


def horizon_names(horizons: Mapping[str, "Horizon"]) -> dict[str, str]:
    """By id, of horizons with the last added first. Only one that its date no longer names needs its id."""
    seen, names = set[tuple[datetime, datetime]](), {}
    for horizon_id, horizon in horizons.items():
        is_earlier = (horizon.start, horizon.end) in seen
        names[horizon_id] = span(horizon) + (f" (earlier version {horizon_id[:12]})" if is_earlier else "")
        seen.add((horizon.start, horizon.end))
    return names


def round_slots(client: "RegionClient | CoordinatorClient", horizon_id: str) -> str:
    """A region may lack the horizon of a round that it declined."""
    found = client.horizons(parts=True, id_start=horizon_id)
    return name_of(found[0].horizon) if found else "not known here"


def print_json(**lists: Iterable["BaseModel"]) -> None:
    print(
        json.dumps(
            {name: [each.model_dump(mode="json") for each in items] for name, items in lists.items()},
            indent=2,
        )
    )
