"""`tieline region case`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import party
from tieline.cli.party import Folder, ServiceUrl
from tieline.shared.errors import InputError


def case(
    folder: Folder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .m or .mat file.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="now, or a time in the slot.")] = "now",
    url: ServiceUrl = None,
) -> None:
    """Write a slot as dispatched, as a MATPOWER case for an AC check."""
    from tieline.shared.storage.durable import drafted

    if (suffix := out.suffix.lower()) not in (".m", ".mat"):
        raise InputError(f"--out: {out} must end in .m or .mat")
    with party.region_client(folder, url) as client:
        content = client.case(party.moment(client, "--at", at), as_mat=suffix == ".mat")
    with drafted(out) as draft:
        draft.touch(0o600)
        draft.write_bytes(content)
    print(f"Wrote {out}.")
