"""The commands by which an operator caps or suspends the trade, or schedules it by hand."""

from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.party import AsJson, Folder, From, ServiceUrl, To
from tieline.cli.terminal import print_figures
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.client import CoordinatorClient
    from tieline.services.client import RegionClient
    from tieline.shared.controls.views import Controls, ShadowReport

Reason = Annotated[str, typer.Option(help="Why. The other side and the audit trail get it.")]
Until = Annotated[str, typer.Option("--to", metavar="TIME", help="A time, or the last date.")]
OneTie = Annotated[str | None, typer.Option(help="A DC tie, or an AC tie in no mesh: --mw is its flow.")]
Counterpart = Annotated[
    str | None,
    typer.Option(
        "--with", metavar="REGION", help="Or --mw is a net export, and this one takes up the change."
    ),
]
Whose = Annotated[str | None, typer.Option(help="Whose net export. At a region, by default its own.")]
Price = Annotated[float, typer.Option(help="For each MWh of the change, paid to the one that exports more.")]
OrderId = Annotated[str, typer.Argument(metavar="ID", help="The start of its id.")]


def controls(folder: Folder, as_json: AsJson = False, url: ServiceUrl = None) -> None:
    """List the caps, suspensions and manual schedules, and the time in shadow mode."""
    with party.either_client(folder, url) as client:
        found = client.controls()
    if as_json:
        return print(found.model_dump_json(indent=2))
    lines = [
        f"Shadow mode from {span}: nothing comes into force, and nothing is owed." for span in found.shadow
    ]
    lines += [f"{each.id}: {each.text}" for listed in (found.caps, found.manual) for each in listed]
    print(*lines or ["There is no cap, suspension or manual schedule."], sep="\n")
    _warn_if_unsent(found)


def cap(
    folder: Folder,
    mw: Annotated[float | None, typer.Option(help="The most, either way, beyond the contracts.")] = None,
    export_mw: Annotated[float | None, typer.Option(help="The same for exports alone.")] = None,
    import_mw: Annotated[float | None, typer.Option(help="The same for imports alone.")] = None,
    tie: Annotated[str | None, typer.Option(help="On this tie. Default: in total.")] = None,
    start: From = None,
    end: To = None,
    reason: Reason = "",
    url: ServiceUrl = None,
) -> None:
    """Cap the region's trade, by default until it is lifted. What is in force beyond that is bought back."""
    from tieline.shared.files import validated
    from tieline.shared.messages.controls import CapTerms

    if (mw, export_mw, import_mw) == (None, None, None):
        raise InputError("give --mw, --export-mw or --import-mw")
    sizes = {
        "export_mw": mw if export_mw is None else export_mw,
        "import_mw": mw if import_mw is None else import_mw,
    }
    with party.region_client(folder, url) as client:
        typed = sizes | _times(client, start, end) | {"tie": tie, "reason": reason}
        found = client.cap(validated(typed, CapTerms, "options"))
    _print_cap(found, f"`tieline region lift {folder} {found.id}` lifts it.")


def lift(
    folder: Folder,
    cap_id: Annotated[str, typer.Argument(metavar="ID", help="The start of its id.")],
    url: ServiceUrl = None,
) -> None:
    """Lift a cap."""
    with party.region_client(folder, url) as client:
        found = client.lift(_chosen("cap", cap_id, [each.id for each in client.controls().caps]))
    print(f"Cap {found.id} is lifted. The next round may trade more: `tieline region ask` starts one.")
    _warn_if_unsent(found)


def suspend(
    folder: Folder, start: From = None, end: To = None, reason: Reason = "", url: ServiceUrl = None
) -> None:
    """Stop trading, by default until resumed: the net export and the DC ties go back to the contracts."""
    from tieline.shared.files import validated
    from tieline.shared.messages.controls import During

    with party.region_client(folder, url) as client:
        found = client.suspend(validated(_times(client, start, end) | {"reason": reason}, During, "options"))
    _print_cap(found, "Keep the service and its data running: neighbours in a mesh need its offer to trade.")


def resume(folder: Folder, url: ServiceUrl = None) -> None:
    """End every suspension. Other caps stay."""
    with party.region_client(folder, url) as client:
        found = client.resume()
    print("The region trades again from the next round: `tieline region ask` starts one.")
    _warn_if_unsent(found)


def manual(
    folder: Folder,
    mw: Annotated[float, typer.Option(help="The flow in the tie's own direction, or the net export.")],
    price: Price,
    end: Until,
    tie: OneTie = None,
    counterpart: Counterpart = None,
    region: Whose = None,
    start: From = None,
    reason: Reason = "",
    url: ServiceUrl = None,
) -> None:
    """Propose a manual schedule, by default from now. It is in force once each affected region has signed."""
    typed = {"mw": mw, "price_per_mwh": price, "tie": tie, "counterpart": counterpart, "region": region}
    _propose(folder, url, start, end, typed | {"kind": "schedule", "reason": reason})


def curtail(
    folder: Folder,
    mw: Annotated[float, typer.Option(help="The most that stays, either way.")],
    price: Price,
    end: Until,
    tie: OneTie = None,
    counterpart: Counterpart = None,
    region: Whose = None,
    start: From = None,
    reason: Reason = "",
    url: ServiceUrl = None,
) -> None:
    """Propose a curtailment, by default from now. It is in force once each affected region has signed."""
    typed = {"mw": mw, "price_per_mwh": price, "tie": tie, "counterpart": counterpart, "region": region}
    _propose(folder, url, start, end, typed | {"kind": "curtailment", "reason": reason})


def sign(
    folder: Folder,
    order_id: OrderId,
    decline: Annotated[bool, typer.Option("--decline", help="Refuse it, or withdraw one's own.")] = False,
    url: ServiceUrl = None,
) -> None:
    """Countersign a manual schedule or a curtailment, with its price."""
    with party.region_client(folder, url) as client:
        chosen = _chosen_order(client, order_id)
        _print_order(client.decline(chosen) if decline else client.sign(chosen), is_declined=decline)


def withdraw(folder: Folder, order_id: OrderId, url: ServiceUrl = None) -> None:
    """Withdraw a manual schedule or a curtailment that is not yet in force."""
    with party.either_client(folder, url) as client:
        _print_order(client.decline(_chosen_order(client, order_id)), is_declined=True)


def shadow(
    folder: Folder, start: From = None, end: To = None, as_json: AsJson = False, url: ServiceUrl = None
) -> None:
    """Show what the rounds in shadow mode would have paid and gained. A region sees only its own."""
    with party.either_client(folder, url) as client:
        found = client.shadow(*party.times(client, start, end))
    if as_json:
        return print(found.model_dump_json(indent=2))
    if not found.slots:
        return print("No round has run in shadow mode for those slots.")
    print_shadow(found)


def print_shadow(found: "ShadowReport") -> None:
    from tieline.shared.ledger.money import in_currency, money
    from tieline.shared.messages.timeline import Span

    span = Span(start=found.slots[0].start, end=found.slots[-1].end)
    print(f"In shadow mode, for {len(found.slots):,} slots from {span}. None of this is owed.")
    rows = ([name, *(money(cents, grouped=True) for _, cents in own)] for name, own in found.totals.items())
    print_figures(["Region", *in_currency(found.currency, "Would receive", "Would gain")], rows)


def _times(
    client: "RegionClient | CoordinatorClient", start: str | None, end: str | None
) -> dict[str, object]:
    return dict(zip(("start", "end"), party.times(client, start, end), strict=True))


def _propose(folder: Folder, url: str | None, start: str | None, end: str, typed: dict[str, object]) -> None:
    from tieline.shared.controls.views import OrderRequest
    from tieline.shared.files import validated

    if bool(typed["tie"]) == bool(typed["counterpart"]):
        raise InputError("give --tie, or else --with")
    with party.either_client(folder, url) as client:
        _print_order(client.propose(validated(typed | _times(client, start, end), OrderRequest, "options")))


def _chosen_order(client: "RegionClient | CoordinatorClient", typed: str) -> str:
    from tieline.shared.messages.controls import MANUAL

    known = [each.id for each in client.controls().manual]
    return _chosen("manual schedule", MANUAL + typed.removeprefix(MANUAL), known)


def _chosen(kind: str, typed: str, known: list[str]) -> str:
    """Even the only one must be named: another may have come since the operator looked."""
    from tieline.shared.messages.controls import MANUAL

    found = [each for each in known if each.startswith(typed)] if typed.removeprefix(MANUAL) else []
    if len(found) != 1:
        raise InputError(
            f"{'more than one' if found else 'no'} {kind} that is not over starts with {typed!r}"
        )
    return found[0]


def _print_cap(found: "Controls", advice: str) -> None:
    print(*(each.text for each in found.caps if each.id == found.id), sep="\n")
    print("Where more is in force, a round buys that back from the next slot that it can change.", advice)
    _warn_if_unsent(found)


def _print_order(found: "Controls", is_declined: bool = False) -> None:
    for order in found.manual:
        if order.id == found.id:
            if order.state in (("in-force",) if is_declined else ("declined", "void")):
                raise TielineError(order.text)
            print(f"{order.id}: {order.text}")
    _warn_if_unsent(found)


def _warn_if_unsent(found: "Controls") -> None:
    if not found.sent:
        typer.echo(
            "warning: It is stored here, but the coordinator has not fetched it, so what is in force stays.\n"
            "         It is sent as soon as the link is back. Until then, telephone the neighbours.",
            err=True,
        )
