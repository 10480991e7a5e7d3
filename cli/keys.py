"""`tieline keys`: a party's own keys, and the cards that it trusts."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.party import Folder, OwnUrl, create_keys, party_of
from tieline.cli.terminal import print_table
from tieline.shared.errors import InputError

app = typer.Typer(help="Make, trust, rotate and revoke keys.", no_args_is_help=True)
RESTART = "A running service takes this up when it is restarted."


@app.command()
def create(folder: Folder, url: OwnUrl) -> None:
    """Make keys for a folder that has none, such as one from `tieline split`."""
    create_keys(folder, party_of(folder), url)


@app.command()
def trust(
    folder: Folder,
    card: Annotated[Path, typer.Argument(help="The other party's card.json.")],
    fingerprint: Annotated[
        str | None, typer.Option(help="As its owner gave it to you by another channel.")
    ] = None,
) -> None:
    """Accept connections and signatures from the owner of a card."""
    from tieline.shared.service.cards import read_card
    from tieline.shared.service.keys import KeyFolder

    other = read_card(card)
    if fingerprint is not None and "".join(fingerprint.lower().split()) != other.fingerprint:
        raise InputError(
            f"{card} has the fingerprint {other.fingerprint}, so it is not the card that you expect"
        )
    KeyFolder(folder).trust(other)
    print(f"Trusted {other.party} at {other.url}, with fingerprint {other.fingerprint}.\n{RESTART}")


@app.command("list")
def list_cards(folder: Folder) -> None:
    """Show the party's own cards and those that it trusts."""
    from tieline.shared.service.cards import read_card
    from tieline.shared.service.keys import KeyFolder

    keys = KeyFolder(folder)
    following = [read_card(keys.next_card_file)] if keys.next_card_file.exists() else []
    cards = {"own": [keys.card()], "next": following, "trusted": keys.peers(), "retired": keys.retired()}
    print_table(
        ["Card", "Party", "Fingerprint", "URL", "Expires"],
        (
            [use, c.party, c.fingerprint, c.url, c.expires.date()]
            for use, found in cards.items()
            for c in found
        ),
    )


@app.command()
def rotate(
    folder: Folder, url: Annotated[str | None, typer.Option(help="A new address, if it moves.")] = None
) -> None:
    """Make the next keys. The present ones stay in use until `activate`."""
    from tieline.shared.service.keys import KeyFolder

    keys = KeyFolder(folder)
    card = keys.rotate(url)
    print(f"{keys.next_card_file} has the fingerprint {card.fingerprint}.")
    print(f"Once the other side trusts it, run `tieline keys activate {folder}`.")


@app.command()
def activate(folder: Folder) -> None:
    """Switch to the next keys, and delete the present ones."""
    from tieline.shared.service.keys import KeyFolder

    print(f"The card in use is now {KeyFolder(folder).activate().fingerprint}.\n{RESTART}")


@app.command()
def revoke(folder: Folder, fingerprint: str) -> None:
    """Stop trusting a card. It is kept so that old rounds can still be verified."""
    from tieline.shared.service.keys import KeyFolder

    print(f"Revoked card {fingerprint} of {KeyFolder(folder).revoke(fingerprint).party}.\n{RESTART}")
