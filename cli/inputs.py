"""The commands `check` and `split`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.options import NetworkOption
from tieline.cli.terminal import print_notes
from tieline.shared.errors import InfeasibleError


def check(
    study: Annotated[
        Path, typer.Argument(help="A study folder, its study.toml, a case file, or a region's folder.")
    ],
) -> None:
    """Show what a study or a region's folder holds, and list every fault in it."""
    from tieline.services.dispatch_results import shortfall_phrases
    from tieline.services.inputs.folder import SETTINGS_FILE, load_region
    from tieline.services.inputs.summary import counted, region_summary
    from tieline.services.model.ac.linearised import linearised, tolerated_notes
    from tieline.services.model.diagnosis import explain_infeasibility
    from tieline.services.model.emergency import needs_alone_mw
    from tieline.services.model.included_losses import with_losses
    from tieline.study.load import load_study

    if study.name.lower() == SETTINGS_FILE or (
        (study / SETTINGS_FILE).exists() and not (study / "study.toml").exists()
    ):
        folder = load_region(study)
        regions, interconnection, notes = [folder.data], folder.interconnection, folder.notes
    else:
        whole = load_study(study)
        regions, interconnection, notes = list(whole.regions.values()), whole.interconnection, whole.notes
    print_notes(notes)
    horizon = interconnection.horizon
    print(f"{counted(horizon.slots, 'slot')} of {horizon.slot_minutes:g} minutes from {horizon.labels()[0]}")
    causes = []
    for data in regions:
        print("\n".join(region_summary(data, interconnection)), flush=True)
        print_notes(tolerated_notes(linearised(data, interconnection)))
        if not data.load_includes_losses:  # otherwise they take nothing from what is feasible
            data = with_losses(data, interconnection)
        if faults := explain_infeasibility(data, interconnection):
            needs = shortfall_phrases(needs_alone_mw(data, interconnection))
            print_notes(
                [*(f"with no help, region {data.id} is {need}" for need in needs), *faults] if needs else []
            )
            causes += [] if needs else faults
    if causes:
        raise InfeasibleError("\n".join(causes))
    print("No faults found.")


def split(
    study: Annotated[Path, typer.Argument(help="A study folder, its study.toml, or a case file.")],
    out: Annotated[Path, typer.Option(help="The folder to write the parties' folders into.")],
    network: NetworkOption = None,
) -> None:
    """Write a private folder for each region of a study, and the coordinator's."""
    from tieline.study.central import with_reference
    from tieline.study.load import load_study, on_network
    from tieline.study.write.split import COORDINATOR_FOLDER, ties_left_behind, write_split

    whole = load_study(study, on_network(network))
    print_notes([*whole.notes, *ties_left_behind(whole)])
    if whole.wants_reference and whole.interconnection.reference is None:
        print("Computing the reference schedule", file=sys.stderr)
    for region, folder in write_split(whole, with_reference(whole), out).items():
        print(f"region {region}: {folder}")
    print(f"coordinator: {out / COORDINATOR_FOLDER}")
