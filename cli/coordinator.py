"""`tieline coordinator`: its service, and its operator's commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tieline.cli import party
from tieline.cli.party import Folder, ServiceUrl
from tieline.cli.terminal import print_table
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.client import CoordinatorClient

app = typer.Typer(help="Run the coordinator's service, and operate it.", no_args_is_help=True)
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the schedule, summary, offers and report here.")
]


@app.command()
def init(
    folder: Folder,
    interconnection: Annotated[Path, typer.Option(help="The agreed interconnection file.")],
    url: party.OwnUrl,
) -> None:
    """Write the coordinator's folder and its own keys."""
    from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
    from tieline.shared.service.keys import check_own_url, write_atomically
    from tieline.shared.service.protocol import COORDINATOR

    agreed = read_interconnection(interconnection)
    check_own_url(url)
    if (folder / "card.json").exists() or party.is_region(folder):
        raise InputError(f"{folder} is a party's folder already")
    write_atomically(folder / INTERCONNECTION_FILE, agreed.model_dump_json(indent=2) + "\n")
    party.create_keys(folder, COORDINATOR, url)


@app.command()
def serve(
    folder: Folder, host: party.Host = None, port: party.Port = None, insecure: party.Insecure = False
) -> None:
    """Run the service until it is stopped."""
    from tieline.coordinator.server.app import coordinator_app
    from tieline.coordinator.server.service import CoordinatorService
    from tieline.coordinator.server.settings import CoordinatorSettings
    from tieline.shared.service.serve import serve
    from tieline.shared.service.settings import load_settings

    if party.is_region(folder):
        raise InputError(f"{folder} is a region's folder: use `tieline region serve`")
    service = CoordinatorService(
        folder, load_settings(CoordinatorSettings, folder, {"host": host, "port": port}), insecure
    )
    serve(service, coordinator_app(service))


@app.command()
def add(
    folder: Folder,
    interconnection: party.HorizonFile = None,
    start: party.Start = None,
    url: ServiceUrl = None,
) -> None:
    """Add a horizon, and print its id."""
    with _client(folder, url) as client:
        print(client.add_horizon(party.interconnection_for(folder, interconnection, start)).id)


@app.command("round")
def run_round(
    folder: Folder,
    horizon: party.HorizonName = None,
    refine: Annotated[int, typer.Option(help="Exchanges after the first, each with better offers.")] = 0,
    solver: Annotated[str, typer.Option(help="auto, highs, clarabel, scs or gurobi.")] = "auto",
    round_id: Annotated[
        str | None, typer.Option("--id", help="Name the round, so that a repeat starts no other.")
    ] = None,
    wait: party.Wait = True,
    out: Out = None,
    url: ServiceUrl = None,
) -> None:
    """Run a round, and show its result."""
    from tieline.coordinator.server.views import RoundRequest
    from tieline.shared.files import validated

    asked = validated({"id": round_id, "refine": refine, "solver": solver}, RoundRequest, "options")
    with _client(folder, url) as client:
        horizon_id = party.chosen_horizon(client, horizon)
        round_id = client.start_round(
            horizon_id, refine=asked.refine, solver=asked.solver, round_id=asked.id
        ).id
        if not wait:
            print(round_id)
            return
        party.follow_round(client, round_id)
        _show(client, round_id, out)


@app.command()
def result(
    folder: Folder,
    round_id: Annotated[
        str | None, typer.Argument(metavar="[ROUND]", help="Default: the one in force.")
    ] = None,
    horizon: party.HorizonName = None,
    out: Out = None,
    url: ServiceUrl = None,
) -> None:
    """Show the result of a round."""
    with _client(folder, url) as client:
        if round_id is None:
            horizon_id = party.chosen_horizon(client, horizon)
            if not (last := client.rounds(horizon_id, limit=1)):
                raise InputError(f"no round has run for horizon {horizon_id[:12]}")
            round_id = last[0].round_in_force or last[0].id
        _show(client, round_id, out)


@app.command()
def status(folder: Folder, as_json: party.AsJson = False, url: ServiceUrl = None) -> None:
    """Show the regions, the horizons and the last rounds."""
    with _client(folder, url) as client:
        regions, horizons, rounds = client.regions(), client.horizons(), client.rounds(limit=10)
    if as_json:
        return party.print_json(regions=regions, horizons=horizons, rounds=rounds)
    print_table(["Region", "URL", "State"], ([r.region, r.url, r.fault or "ready"] for r in regions))
    print_table(
        ["Horizon", "Slots", "In force"],
        (
            [h.id[:12], party.span(h.horizon), h.round_in_force or "reference" * h.has_reference]
            for h in horizons
        ),
    )
    print_table(
        ["Round", "Horizon", "State", "Outcome", "Absent", "Reason"],
        ([r.id, r.horizon[:12], r.state, r.outcome, ", ".join(r.absent), r.reason] for r in rounds),
    )


@app.command()
def remove(
    folder: Folder,
    horizon: party.HorizonArgument,
    url: ServiceUrl = None,
) -> None:
    """Delete a horizon and its rounds."""
    with _client(folder, url) as client:
        client.remove_horizon(party.chosen_horizon(client, horizon))


def _client(folder: Path, url: str | None) -> "CoordinatorClient":
    from tieline.coordinator.client import CoordinatorClient

    return CoordinatorClient.from_folder(folder, url)


def _show(client: "CoordinatorClient", round_id: str, out: Path | None) -> None:
    from tieline.cli.summary import print_round
    from tieline.study.outputs import write_results

    interconnection, outcome = client.interconnection(round_id), client.result(round_id)
    print(f"Round {round_id}")
    print_round(interconnection, outcome)
    for region, fault in client.round(round_id).undelivered.items():
        print(f"Region {region} has not stored the decision yet, and is being sent it again: {fault}")
    if out:
        write_results(out, interconnection, outcome, client.offers(round_id), {}, {})
    if outcome.status == "failed":
        raise TielineError(f"round {round_id} found no schedule: {outcome.reason}")
