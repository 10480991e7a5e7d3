"""`tieline keys`: a party's own keys, and the cards that it trusts."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.party import Folder, OwnUrl, create_keys, party_of
from tieline.cli.terminal import print_table
from tieline.shared.errors import InputError

app = typer.Typer(help="Make, trust, rotate and revoke keys.", no_args_is_help=True)
RESTART = "A running service takes this up when it is restarted."
tokens = typer.Typer(help="Give each person or program a token, and revoke it.", no_args_is_help=True)
app.add_typer(tokens, name="token")
TokenName = Annotated[str, typer.Argument(help="Whose it is, as the audit trail will say.")]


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
    from tieline.shared.identity.cards import read_card
    from tieline.shared.identity.keys import KeyFolder

    other = read_card(card)
    if fingerprint is not None and "".join(fingerprint.lower().split()) != other.fingerprint:
        raise InputError(
            f"{card} has the fingerprint {other.fingerprint}, so it is not the card that you expect"
        )
    KeyFolder(folder).trust(other)
    _note(folder, f"trusted card {other.fingerprint} of {other.party}")
    print(f"Trusted {other.party} at {other.url}, with fingerprint {other.fingerprint}.\n{RESTART}")


@app.command("list")
def list_cards(folder: Folder) -> None:
    """Show the party's own cards and those that it trusts."""
    from tieline.shared.identity.cards import read_card
    from tieline.shared.identity.keys import KeyFolder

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
    from tieline.shared.identity.keys import KeyFolder

    keys = KeyFolder(folder)
    card = keys.rotate(url)
    _note(folder, f"made the next card, {card.fingerprint}")
    print(f"{keys.next_card_file} has the fingerprint {card.fingerprint}.")
    print(f"Once the other side trusts it, run `tieline keys activate {folder}`.")


@app.command()
def activate(folder: Folder) -> None:
    """Switch to the next keys, and delete the present ones."""
    from tieline.shared.identity.keys import KeyFolder

    card = KeyFolder(folder).activate()
    _note(folder, f"activated card {card.fingerprint}")
    print(f"The card in use is now {card.fingerprint}.\n{RESTART}")


@app.command()
def revoke(folder: Folder, fingerprint: str) -> None:
    """Stop trusting a card. It is kept so that old rounds can still be verified."""
    from tieline.shared.identity.keys import KeyFolder

    owner = KeyFolder(folder).revoke(fingerprint).party
    _note(folder, f"revoked card {fingerprint} of {owner}")
    print(f"Revoked card {fingerprint} of {owner}.\n{RESTART}")


@tokens.command("create")
def create_token(
    folder: Folder,
    name: TokenName,
    monitor: Annotated[bool, typer.Option("--monitor", help="It may only read /metrics.")] = False,
    days: Annotated[float | None, typer.Option(help="It expires after this many.")] = None,
) -> None:
    """Print a new token, this once. A running service accepts it at once."""
    from tieline.shared.identity.tokens import TOKEN_VARIABLE, TokenFile, TokenRole

    if days is not None and not 0 < days <= 36_500:
        raise InputError(f"--days must lie above 0 and at most at 36,500, not {days:g}")
    role: TokenRole = "monitor" if monitor else "operator"
    print(TokenFile(folder).create(name, role, days))
    _note(folder, f"made the {role} token of {name}")
    print(f"It is shown only now. The commands send it if it is in {TOKEN_VARIABLE}.", file=sys.stderr)


@tokens.command("list")
def list_tokens(folder: Folder) -> None:
    """Show each token's name, role and state."""
    from tieline.shared.identity.tokens import TokenFile

    print_table(
        ["Name", "Role", "State", "Made", "Expires", "Revoked"],
        (
            [t.name, t.role, t.state(), *(at and at.date() for at in (t.created, t.expires, t.revoked))]
            for t in TokenFile(folder).all()
        ),
    )


@tokens.command("revoke")
def revoke_token(folder: Folder, name: TokenName) -> None:
    """Refuse a token from its next request on. The folder's own are named operator and monitor."""
    from tieline.shared.identity.tokens import TokenFile

    TokenFile(folder).revoke(name)
    _note(folder, f"revoked the token of {name}")
    print(f"Revoked the token of {name}.")


def _note(folder: Path, what: str) -> None:
    from tieline.shared.operations import trail

    trail.record(folder, trail.login(), what)
