"""`tieline region package` and `tieline offer audit`: a region's offers before an auditor."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.options import WorkersOption
from tieline.cli.party import Folder
from tieline.shared.errors import TielineError


def package(
    folder: Folder,
    round_id: Annotated[str, typer.Argument(metavar="ROUND", show_default=False)],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A ZIP file.")],
) -> None:
    """Write a round's offers with their private inputs, for an auditor. The round may be in the archive."""
    from tieline.cli.operations import stored_with
    from tieline.services.server.ledger.package import audit_package
    from tieline.services.server.store import RegionStore
    from tieline.shared.files import write_file

    with closing(stored_with(folder, round_id)) as store:
        if not isinstance(store, RegionStore):
            raise TielineError(f"{folder} is no region's folder")
        content = audit_package(store, round_id)
    write_file(out, content, private=True)
    print(f"Wrote {out}. It holds the region's grid and costs: give it only to the auditor.")
    print(f"The auditor runs `tieline offer audit {out.name} --card card.json`, with this region's card.")


def audit(
    file: Annotated[Path, typer.Argument(metavar="PACKAGE", help="From `tieline region package`.")],
    card: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The region's card, as the coordinator trusts it.")
    ] = None,
    workers: WorkersOption = None,
) -> None:
    """Check a region's offers against the inputs that they commit to, and prove and price them again."""
    import hashlib

    from tieline.services.audit.check import audit_offer
    from tieline.services.audit.package import read_package
    from tieline.shared.executor import open_executor
    from tieline.shared.identity.cards import read_card
    from tieline.shared.identity.keyring import card_lookup
    from tieline.shared.identity.seals import expect
    from tieline.shared.ledger.documents import lasting_seal
    from tieline.shared.messages.protocol import printable, region_party
    from tieline.shared.offers.registry import parse_offer

    (contents, offers), faults = read_package(file), list[str]()
    keys = card_lookup([read_card(card)]) if card else None
    with open_executor(workers) as executor:
        for number, sent in enumerate(offers, 1):
            sha256 = hashlib.sha256(sent.offer).hexdigest()
            try:
                if keys:
                    seal = lasting_seal(sent.seal, keys, sha256)
                    expect(seal, iss=region_party(contents.region), kind="offer", round=contents.round)
                    print(f"ok: offer {number}: the region signed it in this round")
                else:
                    print(
                        f"note: offer {number}: with no --card, compare its SHA-256 with the"
                        f" coordinator's: {sha256}"
                    )
                verdict = audit_offer(parse_offer(sent.offer), sent.inputs, f"inputs-{number}.json", executor)
            except TielineError as error:
                faults.append(f"offer {number}: {error}")
                continue
            for claim in verdict.passed:
                print(f"ok: offer {number}: {claim}")
            faults += [f"offer {number}: {fault}" for fault in verdict.faults]
    what = f"offers of region {printable(contents.region)} in round {contents.round}"
    if faults:
        raise TielineError("\n".join([*map(printable, faults), f"the {what} do not pass"]))
    print(f"The {what} pass. Whether the inputs are true is for the auditor to judge.")
