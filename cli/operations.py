"""`tieline verify`, `backup`, `health`, `audit` and `archive`, for either kind of party."""

from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli.party import AsJson, Folder, ServiceUrl, is_region
from tieline.cli.terminal import print_table
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server.store import RegionStore
    from tieline.shared.storage.audit import Audit


def verify(
    folder: Folder,
    round_id: Annotated[
        str | None,
        typer.Argument(metavar="[ROUND]", help="Default: the last decided, and all of the ledger."),
    ] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="The round ran with --insecure.")] = False,
    file: Annotated[
        Path | None, typer.Option("--archive", metavar="FILE", help="An archive that has left DIR/archive.")
    ] = None,
) -> None:
    """Recheck a stored round, which may be in the archive, and the ledger, offline."""
    from tieline.coordinator.server.round import audit as coordinator
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server.round import audit as region
    from tieline.shared.identity.keyring import card_lookup, insecure_lookup
    from tieline.shared.identity.keys import KeyFolder
    from tieline.shared.identity.seals import key_id_of
    from tieline.shared.messages.protocol import printable
    from tieline.shared.runtime.zone_note import use_noted_zone

    use_noted_zone(folder)
    keys = KeyFolder(folder)
    with closing(_stored(folder, file or _archive_with(folder, round_id))) as store:
        if not (insecure or keys.card_file.exists()):
            raise InputError(f"{folder} has no keys: if its service ran with --insecure, give that here too")
        lookup = insecure_lookup if insecure else card_lookup([keys.card(), *keys.peers(), *keys.retired()])
        is_whole = round_id is None
        if round_id is None and (last := store.rounds.last_decided()):
            round_id = last.id
        if round_id is None:
            raise InputError(f"{folder} holds no decided round")
        if isinstance(store, CoordinatorStore):
            audit = coordinator.audit_round(store, round_id, lookup)
        else:
            audit = region.audit_round(store, round_id, lookup)
        if not file:
            _check_ledger(folder, store, audit, is_whole)
        used = {
            key_id_of(token)
            for call in store.calls.of_round(round_id)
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


def _check_ledger(
    folder: Path, held: "CoordinatorStore | RegionStore", audit: "Audit", is_whole: bool
) -> None:
    """`held` has the round, and may be an archive. The ledger stays in the database."""
    from tieline.coordinator.server.ledger.audit import check_round, check_rules
    from tieline.coordinator.server.settings import CoordinatorSettings
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.shared.ledger.checks import check_documents
    from tieline.shared.ledger.entries import ALWAYS
    from tieline.shared.runtime import clock
    from tieline.shared.runtime.settings import load_settings

    stored = held.rounds.get(audit.subject.round)
    agreed = held.interconnection(stored) if stored.interconnection else None
    if not (is_whole or agreed):
        return
    span = (agreed.horizon.start, agreed.horizon.end) if agreed and not is_whole else ALWAYS
    with closing(_stored(folder)) as store, store.db.snapshot():
        check_documents(audit, store, *span, is_whole)
        if isinstance(store, CoordinatorStore) and isinstance(held, CoordinatorStore) and agreed:
            if held.rounds.get(stored.id).result:
                check_round(audit, store, agreed, held.rounds.result(stored.id))
            clock_file = load_settings(CoordinatorSettings, folder, {}).clock_file
            check_rules(audit, store, *span, clock.now_by(folder / clock_file if clock_file else None))


def backup(folder: Folder, out: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.")]) -> None:
    """Copy a party's database, even while its service runs."""
    with closing(_stored(folder)) as store:
        store.back_up(out)
    print(f"Wrote {out}.")


def health(folder: Folder, url: ServiceUrl = None) -> None:
    """Exit with status 0 if the party's service is ready, and 1 if it is not."""
    from tieline.shared.http.client import OperatorClient

    try:
        with OperatorClient.from_folder(folder, url) as client:
            client.check_ready()
    except TielineError as error:
        raise TielineError(str(error)) from None  # Docker reserves status 2
    print("ready")


def audit(
    folder: Folder,
    who: Annotated[str | None, typer.Option(help="Only what this token or user did.")] = None,
    last: Annotated[int, typer.Option(min=1, help="How many actions to show.")] = 100,
    as_json: AsJson = False,
) -> None:
    """Show who did what, the newest last. The service need not run."""
    from tieline.cli.party import party_of, print_json
    from tieline.shared.local_time import local
    from tieline.shared.messages.protocol import printable
    from tieline.shared.operations.trail import actions
    from tieline.shared.runtime.zone_note import use_noted_zone

    party_of(folder)
    use_noted_zone(folder)
    found = list(islice(actions(folder, who), last))[::-1]
    if as_json:
        return print_json(actions=found)
    rows = (
        [local(a.time), a.who, a.what, a.outcome, " ".join(map(str, a.details.values()))[:200]] for a in found
    )
    print_table(["Time", "Who", "What", "Outcome", "Details"], (list(map(printable, row)) for row in rows))
    print(f"Actions shown: {len(found)}.")


def archive(
    folder: Folder,
    days: Annotated[float | None, typer.Option(help="Keep this many. Default: retention_days.")] = None,
    url: ServiceUrl = None,
) -> None:
    """Move old horizons, with their signed rounds, from the database to DIR/archive."""
    from tieline.shared.http.client import OperatorClient

    with OperatorClient.from_folder(folder, url) as client:
        names = client.archive(days)
    print(*names, f"Horizons archived: {len(names)}.", sep="\n")


def stored_with(folder: Path, round_id: str) -> "CoordinatorStore | RegionStore":
    """The party's database, or the archive that holds the round."""
    return _stored(folder, _archive_with(folder, round_id))


def _archive_with(folder: Path, round_id: str | None) -> Path | None:
    """None if the round is in the database, or nowhere."""
    from tieline.shared.storage.archive import archive_with

    with closing(_stored(folder)) as store:
        if store.rounds.find(round_id) if round_id else store.rounds.last_decided():
            return None
        round_id = round_id or store.rounds.last_archived()
        return archive_with(store, round_id) if round_id else None


def _stored(folder: Path, archive: Path | None = None) -> "CoordinatorStore | RegionStore":
    from tieline.coordinator.server.store import CoordinatorStore
    from tieline.services.server.store import RegionStore

    return (RegionStore if is_region(folder) else CoordinatorStore)(folder, create=False, archive=archive)
