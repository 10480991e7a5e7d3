"""`tieline verify`, `backup` and `health`, for either kind of party."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli.party import Folder, ServiceUrl, is_region
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server.store import RegionStore


def verify(
    folder: Folder,
    round_id: Annotated[
        str | None, typer.Argument(metavar="[ROUND]", help="Default: the last decided.")
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="The round ran with --insecure.")] = False,
) -> None:
    """Recheck a stored round's signatures and schedule, offline."""
    from tieline.coordinator.server import audit as coordinator
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server import audit as region
    from tieline.shared.service.keyring import card_lookup, insecure_lookup
    from tieline.shared.service.keys import KeyFolder
    from tieline.shared.service.protocol import printable
    from tieline.shared.service.seals import key_id_of

    keys = KeyFolder(folder)
    with closing(_stored(folder)) as store:
        lookup = insecure_lookup if insecure else card_lookup([keys.card(), *keys.peers(), *keys.retired()])
        round_id = round_id or store.value(
            "SELECT id FROM rounds WHERE outcome NOT NULL ORDER BY number DESC"
        )
        if round_id is None:
            raise InputError(f"{folder} holds no decided round")
        if isinstance(store, CoordinatorStore):
            audit = coordinator.audit_round(store, round_id, lookup)
        else:
            audit = region.audit_round(store, round_id, lookup)
        used = {
            key_id_of(token)
            for call in store.calls(round_id)
            for token in (call.request_token, call.reply_token)
        }
    for claim in audit.passed:
        print(f"ok: {printable(claim)}")
    for card in keys.retired():
        if card.fingerprint in used:
            print(f"note: card {card.fingerprint} of {card.party} signed in this round, and is now retired")
    if audit.faults:
        raise TielineError("\n".join([*map(printable, audit.faults), f"round {round_id} does not verify"]))
    print(f"Round {round_id} verifies" + (", but anyone can sign with insecure keys." if insecure else "."))


def backup(folder: Folder, out: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")]) -> None:
    """Copy a party's database, even while its service runs."""
    with closing(_stored(folder)) as store:
        store.back_up(out)
    print(f"Wrote {out}.")


def health(folder: Folder, url: ServiceUrl = None) -> None:
    """Exit with status 0 if the party's service is ready, and 1 if it is not."""
    from tieline.shared.service.client import OperatorClient

    try:
        with OperatorClient.from_folder(folder, url) as client:
            client.check_ready()
    except TielineError as error:
        raise TielineError(str(error)) from None  # Docker reserves status 2
    print("ready")


def _stored(folder: Path) -> "CoordinatorStore | RegionStore":
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server.store import RegionStore

    return (RegionStore if is_region(folder) else CoordinatorStore)(folder, create=False)
