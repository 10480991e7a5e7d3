"""Deploys a study on this machine: a folder, keys and a process for each party."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tieline.shared.executor import usable_cores
from tieline.shared.files import INTERCONNECTION_FILE, read_interconnection
from tieline.shared.identity.keys import KeyFolder
from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.protocol import COORDINATOR, region_party
from tieline.shared.runtime.settings import COORDINATOR_PORT
from tieline.study.borders.contracts import ZERO
from tieline.study.central import with_reference
from tieline.study.demo.parties import LocalParty, free_ports, introduce, running
from tieline.study.load import load_study
from tieline.study.load.reference import with_contracts
from tieline.study.model import Study
from tieline.study.write.split import COORDINATOR_FOLDER, folder_names, write_split


def split_study(study_path: Path | None, out: Path) -> tuple[Interconnection, dict[str, Path]]:
    """Returns each party's folder, the coordinator's first.

    With no study, takes the bundled example from contracts of zero, so that nothing is pooled.
    """
    study = with_contracts(_example(), ZERO) if study_path is None else load_study(study_path)
    interconnection = with_reference(study)
    regions = {
        region_party(region): folder for region, folder in write_split(study, interconnection, out).items()
    }
    return interconnection, {COORDINATOR: out / COORDINATOR_FOLDER} | regions


def _example() -> Study:
    from tieline.study.examples.demo import write_demo_study

    with TemporaryDirectory() as scratch:
        write_demo_study(Path(scratch))
        return load_study(Path(scratch))


def set_up_hosts(out: Path) -> dict[str, Path]:
    """Folders for the example's parties, each to run on a host named like its folder. Safe to repeat."""
    folders = _folders_with_keys(out) or split_study(None, out)[1]
    introduce(
        folders,
        {party: f"https://{folder.name.lower()}:{COORDINATOR_PORT}" for party, folder in folders.items()},
    )
    return folders


def _folders_with_keys(out: Path) -> dict[str, Path] | None:
    """Those of an earlier set-up. Writing them again would undo edits, under services that may be running."""
    hub = out / COORDINATOR_FOLDER
    if not KeyFolder(hub).card_file.exists():
        return None
    names = folder_names(read_interconnection(hub / INTERCONNECTION_FILE).region_ids)
    folders = {COORDINATOR: hub} | {region_party(region): out / name for region, name in names.items()}
    return folders if all(KeyFolder(folder).card_file.exists() for folder in folders.values()) else None


@contextmanager
def deployed(
    study_path: Path | None, **region_settings: object
) -> Iterator[tuple[Interconnection, dict[str, LocalParty]]]:
    """Runs every party on loopback, in folders that are deleted afterwards."""
    with TemporaryDirectory(prefix="tieline-") as scratch:
        interconnection, folders = split_study(study_path, Path(scratch))
        ports = free_ports(len(folders))
        introduce(
            folders, {party: f"https://127.0.0.1:{port}" for party, port in zip(folders, ports, strict=True)}
        )
        workers = max(usable_cores() // len(interconnection.regions), 1)  # the regions share the cores
        parties = {
            party: LocalParty(
                party, folder, {} if party == COORDINATOR else {"workers": workers} | region_settings
            )
            for party, folder in folders.items()
        }
        with running(parties.values()):
            yield interconnection, parties
