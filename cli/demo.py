"""`tieline demo`."""

import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.party import follow_offers, follow_round
from tieline.cli.terminal import print_table


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results and the report go.")] = Path(
        "out/demo"
    ),
    refine: Annotated[int, typer.Option(min=0, max=10, help="Exchanges after the first.")] = 0,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Leave the services up until Ctrl-C.")
    ] = False,
    set_up: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Only write the parties' folders and keys, for containers."),
    ] = None,
) -> None:
    """Run a bundled example: three regions and the coordinator, each its own process, over HTTPS."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # each must stop the services too
        signal.signal(number, _interrupt)

    from tieline.cli.summary import print_round
    from tieline.coordinator.client import CoordinatorClient
    from tieline.coordinator.rounds.result import NothingTraded
    from tieline.services.client import RegionClient
    from tieline.shared.local_time import use_zone
    from tieline.shared.messages.protocol import COORDINATOR, region_party
    from tieline.shared.wording import slots_of
    from tieline.study.demo import deployed, set_up_hosts
    from tieline.study.write.outputs import notes_on, write_results

    if set_up:
        return print_table(["Party", "Folder"], set_up_hosts(set_up).items())
    print("Starting three regions and the coordinator, each with its own keys.", file=sys.stderr)
    with deployed(None) as (interconnection, parties), ExitStack() as stack:
        horizon_id = interconnection.horizon_digest()
        coordinator = stack.enter_context(CoordinatorClient.from_folder(parties[COORDINATOR].folder))
        regions = {
            region: stack.enter_context(RegionClient.from_folder(parties[region_party(region)].folder))
            for region in interconnection.region_ids
        }
        follow_offers(regions, horizon_id)
        round_id = coordinator.start_round(refine=refine).id
        follow_round(coordinator, round_id)
        result = coordinator.result(round_id)
        dispatches = {region: client.dispatch(horizon_id) for region, client in regions.items()}
        seconds = {
            region: client.horizon(horizon_id).build_seconds or 0.0 for region, client in regions.items()
        }
        write_results(out, interconnection, result, coordinator.offers(round_id), dispatches, seconds)
        use_zone(coordinator.timetable().shown_zone)
        with slots_of(interconnection.horizon):
            print_round(interconnection, result)
            for note in notes_on(interconnection, dispatches):
                print(note)
        print(f"The results are in {out}. Open {out / 'report.html'} to read them.")
        if result.status != "traded":
            raise NothingTraded(f"nothing was traded: {result.reason}")
        if keep_running:
            urls = [coordinator.url, *(client.url for client in regions.values())]
            print_table(
                ["Party", "URL", "Folder"],
                ([p.party, u, p.folder] for p, u in zip(parties.values(), urls, strict=True)),
            )
            print(
                "Each folder has its operator's token in keys/operator.token. Ctrl-C stops them all.",
                flush=True,
            )
            signal.pause()


def _interrupt(number: int, _: object) -> None:
    for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(each, signal.SIG_IGN)  # a second one must not cut the cleaning up short
    sys.exit(128 + number)
