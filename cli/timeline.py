"""`timeline` and `settlement`, which a region and the coordinator both have."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import party
from tieline.cli.party import AsJson, Folder, From, ServiceUrl, To
from tieline.cli.terminal import print_figures, print_table
from tieline.shared.errors import InputError

CsvFile = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write it here as CSV.")]


def timeline(
    folder: Folder,
    start: From = None,
    end: To = None,
    horizon: Annotated[
        str | None, typer.Option(help="The slots of this horizon, in place of a range.")
    ] = None,
    out: CsvFile = None,
    as_json: AsJson = False,
    url: ServiceUrl = None,
) -> None:
    """Show what is in force, by default from now on."""
    from tieline.shared.local_time import local
    from tieline.shared.timeline.tables import timeline_csv

    with party.either_client(folder, url) as client:
        if horizon and (start or end):
            raise InputError("give --horizon or a range, not both")
        slots = client.horizon(party.chosen_horizon(client, horizon)).horizon if horizon else None
        found = client.timeline(*((slots.start, slots.end) if slots else party.times(client, start, end)))
    if out:
        party.write_text(out, timeline_csv(found), private=False)
    if as_json:
        print(found.model_dump_json(indent=2))
    elif not out:
        ties = list(dict.fromkeys(tie for slot in found.slots for tie in slot.flow_mw))
        rows = (
            [
                local(s.start),
                s.round or "reference",
                *(f"{s.flow_mw[t]:z.1f}" if t in s.flow_mw else "unknown" for t in ties),
            ]
            for s in found.slots
        )
        print_table(["Slot", "In force", *(f"{tie} MW" for tie in ties)], rows)
        for gap in found.gaps if found.slots else ():
            print(f"Nothing is in force from {gap}.")
        if not found.slots:
            print(
                f"Nothing is in force from {local(found.start)}"
                + (f" to {local(found.end)}." if end or horizon else " on.")
            )
        print_table(["Region", "Digest"], ([region, own[:16]] for region, own in found.digests.items()))
    party.print_notices(found.warnings)


def settlement(
    folder: Folder,
    start: From = None,
    end: To = None,
    round_id: Annotated[str | None, typer.Option("--round", help="One round's statement, by slot.")] = None,
    region: Annotated[str | None, typer.Option(help="At the coordinator, whose statement that is.")] = None,
    out: CsvFile = None,
    as_json: AsJson = False,
    url: ServiceUrl = None,
) -> None:
    """Show payments and gains, summed over a range of dates. A region sees only its own."""
    from tieline.shared.ledger.money import in_currency, money
    from tieline.shared.timeline.tables import settlement_csv

    if (round_id and (start or end)) or (region and not round_id):
        raise InputError("give a range, or else --round, to which --region belongs")
    with party.either_client(folder, url) as client:
        if round_id and as_json:
            return print(client.statements(round_id).model_dump_json(indent=2))
        if round_id:
            text = client.statement_csv(round_id, region)
            return party.write_text(out, text) if out else print(text, end="")
        found = client.settlement(*party.times(client, start, end))
    if out:
        party.write_text(out, settlement_csv(found))
    if as_json:
        return print(found.model_dump_json(indent=2))
    if found.totals:
        rows = (
            [name, *(money(cents, grouped=True) for _, cents in own)] for name, own in found.totals.items()
        )
        print_figures(["Region", *in_currency(found.currency, "Receives", "Cost change", "Gain")], rows)
    if any(own.gain_cents is None for own in found.totals.values()):
        print("Gains on different forecasts have no sum. Each region has its own: `tieline region benefit`.")
    print(f"Settled rounds: {len(found.rounds)}.")
    if found.unsettled:
        print(f"Not counted, since they have no statement here: {', '.join(found.unsettled)}.")
