"""The commands `central` and `solve`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli import options
from tieline.cli.options import DaskOption, LosslessOption, PriceBandOption, StudyArgument, WorkersOption
from tieline.cli.terminal import print_notes, progress_bars
from tieline.shared.errors import InfeasibleError


def central(
    study: StudyArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    losses: Annotated[bool, typer.Option("--losses", help="Count losses, as a round does.")] = False,
) -> None:
    """Find the optimum of a study, with all data in one place."""
    from tieline.study import central as whole_system
    from tieline.study.load import load_study

    whole = load_study(study)
    print_notes(whole.notes)
    optimum = whole_system.central_with_losses(whole) if losses else whole_system.central(whole)
    print_notes(filter(None, [optimum.note]))
    if as_json:
        found = {
            "cost": optimum.cost,
            "cost_by_region": optimum.cost_by_region,
            "flow_mw": optimum.schedule.flow_mw,
        }
        print(
            json.dumps(
                found | ({"commitment": optimum.commitment, "gap": optimum.gap} if optimum.commitment else {})
            )
        )
        return
    for region, cost in optimum.cost_by_region.items():
        print(f"region {region}: {cost:,.2f}")
    print(f"Central cost: {optimum.cost:,.2f}")
    if optimum.commitment:
        print(f"No commitment is cheaper by more than {optimum.gap:.3%}.")


def solve(
    study: StudyArgument,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")],
    template: options.TemplateOption = None,
    contracts: options.ContractsOption = None,
    price_band: PriceBandOption = None,
    lossless: LosslessOption = False,
    network: options.NetworkOption = None,
    refine: options.RefineOption = 0,
    patterns: options.PatternsOption = None,
    certifier: options.CertifierOption = None,
    cost_fit: options.CostFitOption = None,
    solver: options.SolverOption = "auto",
    workers: WorkersOption = None,
    dask: DaskOption = None,
) -> None:
    """Run one round on this machine: build each region's offer, clear, and confirm."""
    from tieline.shared.executor import open_executor

    with (
        open_executor(workers, dask, preload="tieline.services.aggregation.hull.build") as executor,
        progress_bars("Offer of region {}") as progress,
    ):
        from tieline.cli.summary import print_round
        from tieline.coordinator.rounds.result import NothingTraded
        from tieline.services.dispatch_results import losses_sentence
        from tieline.study.central import with_reference
        from tieline.study.load import load_study, on_network
        from tieline.study.load.reference import with_contracts
        from tieline.study.local_round import solve_locally, with_template
        from tieline.study.write.outputs import notes_on, write_results

        whole = load_study(study, on_network(network))
        if lossless:
            whole = whole.lossless()
        if contracts is not None:
            whole = with_contracts(whole, contracts)
        print_notes(whole.notes)
        settings = with_template(
            whole, template, price_band=price_band, patterns=patterns, certifier=certifier, cost_fit=cost_fit
        )
        interconnection = with_reference(whole)
        if whole.reference_flow_mw and not interconnection.reference:
            print_notes(["no dispatch gives the flows of the reference, so it is read as contracts"])
        done = solve_locally(
            whole,
            interconnection,
            settings,
            refine=refine,
            solver=solver,
            executor=executor,
            progress=progress,
            count_bytes=False,
        )
    write_results(
        out,
        interconnection,
        done.result,
        done.offers,
        done.dispatches,
        done.aggregate_seconds,
        title=whole.name,
        true_saving=done.true_saving,
        benefits=done.benefits,
    )
    print_round(interconnection, done.result)
    if done.result.price_bands and done.result.status == "traded":
        print(f"True saving, which only a study can show: {done.true_saving:,.2f}.")
    for region, own in done.dispatches.items():
        if own.losses_mw:
            print(losses_sentence(interconnection.horizon, region, own))
    for note in notes_on(interconnection, done.dispatches):
        print(note)
    print(f"The results are in {out}. Open {out / 'report.html'} to read them.")
    if done.result.status == "failed":
        raise InfeasibleError(done.result.reason)
    if interconnection.ties and not done.result.succeeded:
        raise NothingTraded(f"nothing was traded: {done.result.reason}")
