"""The commands `check` and `split`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline.cli.terminal import print_notes
from tieline.shared.errors import InfeasibleError


def check(
    study: Annotated[
        Path, typer.Argument(help="A study folder, its study.toml, a case file, or a region's folder.")
    ],
) -> None:
    """List every fault in a study or in a region's folder."""
    from tieline.services.inputs.folder import SETTINGS_FILE, load_region
    from tieline.services.model.diagnosis import explain_infeasibility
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
    print(f"{_count(horizon.slots, 'slot')} of {horizon.slot_minutes:g} minutes from {horizon.labels()[0]}")
    causes = []
    for data in regions:
        parts = [
            _count(len(data.grid.buses.id), "bus", "buses"),
            _count(len(data.grid.branches.id), "branch", "branches"),
            f"{_count(len(data.grid.units.name), 'unit')} ({len(data.available_mw):,} renewable)",
            _count(len(interconnection.ties_of(data.id)), "tie"),
            _count(len(data.security.branches) + len(data.security.units), "listed outage"),
            f"peak load {data.load_mw.sum(axis=1).max():,.1f} MW",
        ]
        print(f"region {data.id}: {', '.join(parts)}", flush=True)
        causes += explain_infeasibility(data, interconnection)
    if causes:
        raise InfeasibleError("\n".join(causes))
    print("No faults found.")


def split(
    study: Annotated[Path, typer.Argument(help="A study folder, its study.toml, or a case file.")],
    out: Annotated[Path, typer.Option(help="The folder to write the parties' folders into.")],
) -> None:
    """Write a private folder for each region of a study, and the coordinator's."""
    from tieline.study.central import with_reference
    from tieline.study.load import load_study
    from tieline.study.split import COORDINATOR_FOLDER, write_split

    whole = load_study(study)
    print_notes(whole.notes)
    if whole.wants_reference and whole.interconnection.reference is None:
        print("Computing the reference schedule", file=sys.stderr)
    for region, folder in write_split(whole, with_reference(whole), out).items():
        print(f"region {region}: {folder}")
    print(f"coordinator: {out / COORDINATOR_FOLDER}")


def _count(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"
