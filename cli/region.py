"""`tieline region`: a region's service, and its operator's commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.party import Folder, HorizonName, ServiceUrl
from tieline.cli.terminal import print_table

if TYPE_CHECKING:
    from tieline.services.client import RegionClient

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
    from tieline.shared.service.keys import check_own_url

    check_own_url(url)
    init_region_folder(folder, case, interconnection, region)
    party.create_keys(folder, party.party_of(folder), url)
    print(f"Complete {folder / 'region.toml'}, and check it with `tieline check {folder}`.")


@app.command()
def serve(
    folder: Folder, host: party.Host = None, port: party.Port = None, insecure: party.Insecure = False
) -> None:
    """Run the service until it is stopped."""
    from tieline.services.server.app import region_app
    from tieline.services.server.service import RegionService
    from tieline.services.server.settings import RegionServiceSettings
    from tieline.shared.service.serve import serve
    from tieline.shared.service.settings import load_settings

    settings = load_settings(RegionServiceSettings, folder, {"host": host, "port": port})
    service = RegionService(folder, settings, insecure)
    serve(service, region_app(service))


@app.command()
def upload(
    folder: Folder,
    interconnection: party.HorizonFile = None,
    start: party.Start = None,
    load: Annotated[list[Path] | None, typer.Option(help="A table of the region's load.")] = None,
    bus_load: Annotated[list[Path] | None, typer.Option(help="A table of loads by bus.")] = None,
    available: Annotated[list[Path] | None, typer.Option(help="A table of renewable output.")] = None,
    unit_out: Annotated[list[str] | None, typer.Option(help="A unit that is out of service.")] = None,
    branch_out: Annotated[list[str] | None, typer.Option(help="A branch that is out of service.")] = None,
    forecast: Annotated[Path | None, typer.Option(help="Series and outages as JSON or TOML.")] = None,
    wait: party.Wait = True,
    url: ServiceUrl = None,
) -> None:
    """Upload forecasts and outages for a horizon, build its offer, and print its id."""
    from tieline.services.inputs.forecast import Forecast
    from tieline.services.server.views import Table, Upload
    from tieline.shared.files import read_settings, validated

    known = read_settings(forecast, Forecast) if forecast else Forecast()
    outages = {
        "units_out": [*known.units_out, *(unit_out or [])],
        "branches_out": [*known.branches_out, *(branch_out or [])],
    }
    files = {"load": load, "bus_load": bus_load, "available": available}
    content = {
        "interconnection": party.interconnection_for(folder, interconnection, start),
        "forecast": dict(known) | outages,
        "tables": {kind: [Table.from_file(path) for path in paths or []] for kind, paths in files.items()},
    }
    with _client(folder, url) as client:
        horizon_id = client.upload(validated(content, Upload, "options")).id
        if wait:
            party.follow_offers({"offer": client}, horizon_id)
    print(horizon_id)


@app.command()
def status(folder: Folder, as_json: party.AsJson = False, url: ServiceUrl = None) -> None:
    """Show the horizons, their offers, and the last rounds."""
    with _client(folder, url) as client:
        horizons, rounds = client.horizons(), client.rounds(limit=10)
    if as_json:
        return party.print_json(horizons=horizons, rounds=rounds)
    print_table(
        ["Horizon", "Slots", "Offer", "Progress", "Round in force", "Error"],
        (
            [h.id[:12], party.span(h.horizon), h.state, f"{h.progress:.0%}", h.round_in_force, h.error]
            for h in horizons
        ),
    )
    print_table(
        ["Round", "Horizon", "State", "Proposals", "Refinements", "Errors"],
        ([r.id, r.horizon[:12], r.state, r.proposals, r.refinements, "; ".join(r.errors)] for r in rounds),
    )


@app.command()
def offer(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Preview the offer that the coordinator would receive."""
    with _client(folder, url) as client:
        _write_out(client.offer(party.chosen_horizon(client, horizon)).model_dump_json(), out)


@app.command()
def schedule(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Fetch the region's part of the schedule in force."""
    with _client(folder, url) as client:
        _write_out(client.schedule(party.chosen_horizon(client, horizon)).model_dump_json(indent=2), out)


@app.command()
def dispatch(folder: Folder, horizon: HorizonName = None, out: Out = None, url: ServiceUrl = None) -> None:
    """Fetch the unit dispatch that delivers the schedule in force."""
    with _client(folder, url) as client:
        _write_out(client.dispatch(party.chosen_horizon(client, horizon)).model_dump_json(indent=2), out)


@app.command()
def remove(folder: Folder, horizon: party.HorizonArgument, url: ServiceUrl = None) -> None:
    """Delete a horizon with its offer and rounds."""
    with _client(folder, url) as client:
        client.remove_horizon(party.chosen_horizon(client, horizon))


def _client(folder: Path, url: str | None) -> "RegionClient":
    from tieline.services.client import RegionClient

    return RegionClient.from_folder(folder, url)


def _write_out(text: str, out: Path | None) -> None:
    from tieline.shared.files import writing

    if out is None:
        return print(text)
    with writing(out.parent):
        out.write_text(text + "\n", encoding="utf-8")
