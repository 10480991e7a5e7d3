"""`tieline offer show`."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.shared.errors import InputError

app = typer.Typer(help="Read published offers.", no_args_is_help=True)


@app.command()
def show(
    offer: Annotated[Path, typer.Argument(help="An offer's JSON, such as out/offers/North.json.")],
    source: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study that it is for, or its interconnection.json.")
    ],
    slot: Annotated[int, typer.Option(min=1, help="The slot whose coupling is shown.")] = 1,
) -> None:
    """Print an offer as equivalent generators, one a tie, and the constraint that couples them."""
    from tieline.cli.offer_table import print_offer
    from tieline.shared.files import read_interconnection, read_text
    from tieline.shared.offers.checks import offer_faults
    from tieline.shared.offers.registry import parse_offer
    from tieline.study.load import load_study

    text = read_text(offer)
    try:
        published = parse_offer(text)
    except InputError as error:
        raise InputError(f"{offer}: {fault}" for fault in error.faults) from None
    is_agreed = source.suffix.lower() == ".json" and '"ties"' in read_text(source)
    interconnection = read_interconnection(source) if is_agreed else load_study(source).interconnection
    if not is_agreed:  # the digest covers the reference, which would take a dispatch to find again
        times = len(published.anchor) == interconnection.horizon.slots
        published = published.model_copy(
            update={"horizon_digest": interconnection.horizon_digest()} if times else {}
        )
    if faults := offer_faults(published, interconnection, published.region):
        raise InputError(f"{offer}: {fault}" for fault in faults)
    if slot > interconnection.horizon.slots:
        raise InputError(f"--slot {slot}: the horizon has {interconnection.horizon.slots} slots")
    print_offer(published, interconnection, slot - 1)
