"""`tieline coordinator`: its service, and its operator's commands."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tieline.cli import controls, ledger, membership, party, shift, timeline
from tieline.cli.party import Folder, ServiceUrl
from tieline.cli.terminal import print_table
from tieline.shared.errors import InputError, TielineError

if TYPE_CHECKING:
    from tieline.coordinator.client import CoordinatorClient
    from tieline.coordinator.rounds.result import RoundResult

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
    from tieline.shared.identity.keys import check_own_url
    from tieline.shared.messages.protocol import COORDINATOR
    from tieline.shared.storage.durable import write_atomically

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
    from tieline.coordinator.server.routes.app import coordinator_app
    from tieline.coordinator.server.service import CoordinatorService
    from tieline.coordinator.server.settings import CoordinatorSettings
    from tieline.shared.files import create_privately
    from tieline.shared.http.serve import serve
    from tieline.shared.runtime.settings import load_settings

    create_privately()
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
    start: party.From = None,
    end: party.To = None,
    refine: Annotated[int, typer.Option(help="Exchanges after the first, each with better offers.")] = 0,
    solver: Annotated[str, typer.Option(help="auto, highs, clarabel, scs or gurobi.")] = "auto",
    round_id: Annotated[
        str | None, typer.Option("--id", help="Name the round, so that a repeat starts no other.")
    ] = None,
    wait: party.Wait = True,
    out: Out = None,
    url: ServiceUrl = None,
) -> None:
    """Run a round for the slots that have not begun, and show its result. Status 3: nothing was traded."""
    from tieline.coordinator.rounds.result import NothingTraded
    from tieline.coordinator.server.views import RoundRequest
    from tieline.shared.files import validated

    asked = validated({"id": round_id, "refine": refine, "solver": solver}, RoundRequest, "options")
    with _client(folder, url) as client:
        first, last = party.times(client, start, end)
        horizon_id = None if first and horizon is None else party.chosen_horizon(client, horizon)
        round_id = client.start_round(
            horizon_id, refine=asked.refine, solver=asked.solver, round_id=asked.id, start=first, end=last
        ).id
        if not wait:
            print(round_id)
            return
        party.follow_round(client, round_id)
        outcome = _show(client, round_id, out)
    if not outcome.succeeded:
        raise NothingTraded(f"round {round_id} traded nothing: {outcome.reason}")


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
                raise InputError(f"no round has run for {party.round_slots(client, horizon_id)}")
            round_id = last[0].round_in_force or last[0].id
        _show(client, round_id, out)


@app.command()
def status(folder: Folder, as_json: party.AsJson = False, url: ServiceUrl = None) -> None:
    """Show the regions, the horizons and the last rounds."""
    with _client(folder, url) as client:
        regions, horizons, rounds = client.regions(), client.horizons(), client.rounds(limit=10)
        warnings = client.warnings()
        if as_json:
            return party.print_json(regions=regions, horizons=horizons, rounds=rounds, warnings=warnings)
        party.print_gates(client)
        slots = {r.id: party.round_slots(client, r.horizon) for r in rounds}
    names = party.horizon_names({h.id: h.horizon for h in horizons})
    print_table(["Region", "URL", "State"], ([r.region, r.url, r.fault or "ready"] for r in regions))
    print_table(
        ["Horizon", "In force"],
        ([names[h.id], h.round_in_force or ("reference" if h.has_reference else "")] for h in horizons),
    )
    print_table(
        ["Round", "For", "State", "Outcome", "Absent", "Reason"],
        ([r.id, slots[r.id], r.state, r.outcome, ", ".join(r.absent), r.reason] for r in rounds),
    )
    party.print_notices(warnings)


for command in (
    shift.now,
    shift.why,
    timeline.timeline,
    timeline.settlement,
    membership.join,
    membership.leave,
):
    app.command()(command)
for control in (controls.controls, controls.manual, controls.curtail, controls.withdraw, controls.shadow):
    app.command(rich_help_panel="Controls")(control)
for money in (ledger.ledger, ledger.close, ledger.invoice):
    app.command(rich_help_panel="Money")(money)


@app.command()
def outage(
    folder: Folder,
    tie: Annotated[str, typer.Argument(help="The tie's id.")],
    start: party.From = "now",
    end: party.To = None,
    limit_mw: Annotated[float | None, typer.Option(min=0, help="A derating, either way.")] = None,
    url: ServiceUrl = None,
) -> None:
    """Announce a tie's outage or derating in the horizons that there are, and print their new ids."""
    from tieline.coordinator.server.views import TieOutage
    from tieline.shared.files import validated

    with _client(folder, url) as client:
        first, last = party.times(client, start, end)
        typed = {"tie": tie, "start": first, "end": last, "limit_mw": limit_mw}
        for horizon in client.add_outage(validated(typed, TieOutage, "options")):
            print(horizon.id)
        party.print_notices(n for n in client.warnings() if n.code == "tie-overloaded")


@app.command()
def remove(
    folder: Folder,
    horizon: party.HorizonArgument,
    force: party.Force = False,
    url: ServiceUrl = None,
) -> None:
    """Delete a horizon and its rounds."""
    with _client(folder, url) as client:
        party.remove_horizon(client, horizon, force)


def _client(folder: Path, url: str | None) -> "CoordinatorClient":
    return party.coordinator_client(folder, url)


def _show(client: "CoordinatorClient", round_id: str, out: Path | None) -> "RoundResult":
    from tieline.cli.summary import print_round
    from tieline.coordinator.server.views import round_title
    from tieline.shared.wording import slots_of
    from tieline.study.write.outputs import write_results

    interconnection, outcome = client.interconnection(round_id), client.result(round_id)
    status = client.round(round_id)
    is_current = bool(status.in_force) or not (outcome.schedule or status.round_in_force)
    title = round_title(round_id, is_current)
    print(title)
    with slots_of(interconnection.horizon):
        print_round(interconnection, outcome)
    for region, fault in status.undelivered.items():
        print(f"Region {region} has not stored the decision yet, and is being sent it again: {fault}")
    if out:
        write_results(out, interconnection, outcome, client.offers(round_id), {}, {}, title)
        if not is_current:
            _write_what_is_in_force(client, round_id, out)
        elif outcome.schedule:
            _fetch(client, round_id, out, "json", "xml")  # only the service knows the day's other rounds
    if outcome.status == "failed":
        raise TielineError(f"round {round_id} found no schedule: {outcome.reason}")
    return outcome


def _fetch(
    client: "CoordinatorClient", round_id: str, out: Path, *suffixes: Literal["csv", "json", "xml"]
) -> None:
    from tieline.shared.messages.protocol import Refusal

    for suffix in suffixes:
        (out / f"schedule.{suffix}").unlink(missing_ok=True)
        with suppress(Refusal):
            party.write_text(out / f"schedule.{suffix}", client.round_file(round_id, suffix), private=False)


def _write_what_is_in_force(client: "CoordinatorClient", round_id: str, out: Path) -> None:
    """Other programs take up the files named schedule.*, so those never hold anything else."""
    _fetch(client, round_id, out, "csv", "json", "xml")
    if (out / "schedule.csv").exists():
        print(f"{out / 'schedule.csv'} holds what is in force, which is not this round's schedule.")
    else:
        print("No schedule.csv was written: `tieline coordinator timeline` has what is in force.")
