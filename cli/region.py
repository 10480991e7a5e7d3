"""`tieline region`: a region's service, and its operator's commands."""

from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import auditor, controls, ledger, party, shift, timeline
from tieline.cli.case import case
from tieline.cli.party import Folder, HorizonName, ServiceUrl
from tieline.cli.terminal import print_notes, print_table
from tieline.cli.upload import figures, upload
from tieline.shared.errors import InputError

app = typer.Typer(help="Run a region's service, and operate it.", no_args_is_help=True)
Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the JSON here, not to standard output.")
]


@app.command()
def init(
    folder: Folder,
    region: Annotated[str, typer.Option(help="Its id in the interconnection file.")],
    case: Annotated[Path, typer.Option(help="The region's own grid.")],
    interconnection: Annotated[Path, typer.Option(help="The agreed interconnection file.")],
    url: party.OwnUrl,
) -> None:
    """Write a region's folder and its own keys."""
    from tieline.services.inputs.folder import init_region_folder
    from tieline.shared.identity.keys import check_own_url

    check_own_url(url)
    init_region_folder(folder, case, interconnection, region)
    party.create_keys(folder, party.party_of(folder), url)
    print(f"Complete {folder / 'region.toml'}, and check it with `tieline check {folder}`.")


@app.command()
def serve(
    folder: Folder, host: party.Host = None, port: party.Port = None, insecure: party.Insecure = False
) -> None:
    """Run the service until it is stopped."""
    from tieline.services.server.routes.app import region_app
    from tieline.services.server.service import RegionService
    from tieline.services.server.settings import RegionServiceSettings
    from tieline.shared.files import create_privately
    from tieline.shared.http.serve import serve
    from tieline.shared.runtime.settings import load_settings

    create_privately()
    settings = load_settings(RegionServiceSettings, folder, {"host": host, "port": port})
    service = RegionService(folder, settings, insecure)
    serve(service, region_app(service))


for command in (shift.now, shift.why, upload, case, timeline.timeline, timeline.settlement):
    app.command()(command)
for control in (
    *(controls.controls, controls.cap, controls.lift, controls.suspend, controls.resume),
    *(controls.manual, controls.curtail, controls.sign, controls.shadow),
):
    app.command(rich_help_panel="Controls")(control)
for money in (
    ledger.ledger,
    ledger.benefit,
    ledger.meter,
    ledger.countersign,
    ledger.invoice,
    auditor.package,
):
    app.command(rich_help_panel="Money")(money)


@app.command()
def status(folder: Folder, as_json: party.AsJson = False, url: ServiceUrl = None) -> None:
    """Show the horizons, their offers, and the last rounds."""
    with party.region_client(folder, url) as client:
        horizons, rounds = client.horizons(), client.rounds(limit=10)
        warnings = client.warnings()
        if as_json:
            return party.print_json(horizons=horizons, rounds=rounds, warnings=warnings)
        party.print_gates(client)
        slots = {r.id: party.round_slots(client, r.horizon) for r in rounds}
    names = party.horizon_names({h.id: h.horizon for h in horizons})
    print_table(
        ["Horizon", "Offer", "Progress", "Round in force", "Error"],
        ([names[h.id], h.state, f"{h.progress:.0%}", h.round_in_force, h.error] for h in horizons),
    )
    print_table(
        ["Round", "For", "State", "Proposals", "Refinements", "Errors"],
        ([r.id, slots[r.id], r.state, r.proposals, r.refinements, "; ".join(r.errors)] for r in rounds),
    )
    party.print_notices(warnings)


@app.command()
def offer(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Preview the offer that the coordinator would receive, and say what it reveals."""
    from tieline.shared.offers.disclosure import disclosure

    with party.region_client(folder, url) as client:
        horizon_id = party.chosen_horizon(client, horizon)
        published, agreed = client.offer(horizon_id), client.interconnection(horizon_id)
    _write_out(published.model_dump_json(), out)
    typer.echo("\n".join(disclosure(published, agreed)), err=out is None)


@app.command()
def schedule(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Fetch the region's part of the schedule in force."""
    with party.region_client(folder, url) as client:
        held = client.schedule(party.chosen_horizon(client, horizon))
    _write_out(held.model_dump_json(indent=2), out)
    party.print_notices(held.warnings)


@app.command()
def dispatch(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Fetch the unit dispatch that delivers the schedule in force."""
    from tieline.services.dispatch_results import dispatch_notes
    from tieline.shared.wording import slots_of

    with party.region_client(folder, url) as client:
        status = client.horizon(party.chosen_horizon(client, horizon))
        found, region = client.dispatch(status.id), client.region()
    _write_out(found.model_dump_json(indent=2), out)
    with slots_of(status.horizon):
        print_notes(dispatch_notes(status.horizon, region, found))


@app.command()
def measure(
    folder: Folder,
    output: Annotated[list[str] | None, typer.Option(metavar="UNIT=MW", help="A unit's output.")] = None,
    stored: Annotated[list[str] | None, typer.Option(metavar="STORE=MWH", help="A store's energy.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it was measured. Default: now.")
    ] = None,
    url: ServiceUrl = None,
) -> None:
    """Give measured outputs and stored energy, from which later rounds start."""
    from tieline.services.server.views import Measurement
    from tieline.shared.files import validated
    from tieline.shared.local_time import local

    typed = {"output_mw": figures("--output", output), "stored_mwh": figures("--stored", stored)}
    with party.region_client(folder, url) as client:
        stored_as = client.measure(
            validated(typed | {"at": party.moment(client, "--at", at)}, Measurement, "options")
        )
    assert stored_as.at
    print(f"Stored for {local(stored_as.at)}.")


@app.command()
def ask(folder: Folder, start: party.From = None, end: party.To = None, url: ServiceUrl = None) -> None:
    """Ask the coordinator for a round, by default for the slots that cannot be delivered."""
    with party.region_client(folder, url) as client:
        print(*client.ask_for_round(*party.times(client, start, end)), sep="\n")


@app.command()
def consent(
    folder: Folder,
    horizon: Annotated[
        str | None, typer.Argument(help="Its code: the start of its id. Without one, list them.")
    ] = None,
    url: ServiceUrl = None,
) -> None:
    """Consent to an announced horizon that changes ties or parties."""
    with party.region_client(folder, url) as client:
        pending = client.pending_horizons()
        if not horizon:
            print_table(
                ["Horizon", "Changes", "Code"],
                ([party.span(h.horizon), "; ".join(h.changes), h.id[:12]] for h in pending),
            )
            return print(f"Horizons that wait for consent: {len(pending)}.")
        found = [each for each in pending if each.id.startswith(horizon)]
        if len(found) != 1:
            raise InputError(
                f"{'more than one' if found else 'no'} horizon that waits for consent starts with {horizon!r}"
            )
        client.consent(found[0].id)
    print(f"Consented for {party.span(found[0].horizon)}: {'; '.join(found[0].changes)}.")


@app.command()
def remove(
    folder: Folder, horizon: party.HorizonArgument, force: party.Force = False, url: ServiceUrl = None
) -> None:
    """Delete a horizon with its offer and rounds."""
    with party.region_client(folder, url) as client:
        party.remove_horizon(client, horizon, force)


def _write_out(text: str, out: Path | None) -> None:
    if out is None:
        return print(text)
    party.write_text(out, text + "\n")
