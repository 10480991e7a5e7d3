"""The released commits, unpacked from git history, and deployments that they have written.

`python -m tests.release.release SAMPLE` records a file of samples/ anew. The keys in them guard nothing.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support import grid, two_days
from tests.support.cluster import PATIENCE_SECONDS
from tieline.shared.http.client import OperatorClient
from tieline.shared.messages.protocol import COORDINATOR
from tieline.study.demo.parties import TIELINE, LocalParty, free_ports, running

COMMITS = {"0.1.0": "7751167", "0.2.0": "0e07403"}
ROOT = Path(__file__).parents[2]
SAMPLES = Path(__file__).with_name("samples")
FOLDERS = {COORDINATOR: "coordinator", "region:1": "1", "region:2": "2"}
SET_UP = """
import sys
from pathlib import Path
from tieline.study.demo import split_study
from tieline.study.demo_parties import introduce  # only the releases have this module
_, folders = split_study(Path(sys.argv[1], "study"), Path(sys.argv[1], "parties"))
introduce(folders, {party: f"https://127.0.0.1:{port}" for party, port in zip(folders, sys.argv[2:])})
"""


def install(version: str, target: Path) -> Path | None:
    """A folder for PYTHONPATH that holds the released package. None if the history is missing."""
    try:
        archive = subprocess.run(
            ["git", "archive", COMMITS[version]], cwd=ROOT, capture_output=True, check=True
        ).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(target / "source", filter="data")
    project = tomllib.loads((target / "source/pyproject.toml").read_text())
    (target / "site").mkdir()
    for package, folder in sorted(project["tool"]["setuptools"]["package-dir"].items()):
        (target / "source" / folder).rename(target / "site" / package.replace(".", "/"))
    return target / "site"


@dataclass
class ReleasedParty(LocalParty):
    site: Path = Path()

    def launch(self, arguments: list[str], environment: dict[str, str]) -> subprocess.Popen[bytes]:
        return super().launch(arguments, environment | {"PYTHONPATH": str(self.site)})


def run(site: Path, *command: object) -> str:
    done = subprocess.run(
        list(map(str, command)),
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@contextmanager
def deployment(site: Path, folder: Path) -> Iterator[dict[str, LocalParty]]:
    """The release's parties, running, after a refined round. answers.json holds what their routes said."""
    grid.write_study(folder / "study", ["1", "2"], offer="")
    run(site, sys.executable, "-P", "-c", SET_UP, folder, *free_ports(3))
    parties: dict[str, LocalParty] = {
        party: ReleasedParty(
            party, folder / "parties" / name, {"workers": 1} if ":" in party else {}, site=site
        )
        for party, name in FOLDERS.items()
    }
    with running(parties.values()):
        hub = parties[COORDINATOR].folder
        run(
            site,
            *TIELINE,
            "coordinator",
            "round",
            hub,
            "--id",
            "first",
            "--refine",
            1,
            "--out",
            folder / "out",
        )
        (folder / "answers.json").write_text(json.dumps({p: _answers(local) for p, local in parties.items()}))
        yield parties


def _answers(local: LocalParty) -> dict[str, object]:
    with OperatorClient.from_folder(local.folder) as client:
        horizon = "/v1/horizons/" + json.loads(client._send("GET", "/v1/horizons"))[0]["id"]
        own = [f"{horizon}/{part}" for part in ("offer", "schedule", "dispatch", "interconnection")]
        if local.party == COORDINATOR:
            own = [f"/v1/rounds/first/{part}" for part in ("result", "interconnection", "schedule.json")]
        return {path: json.loads(client._send("GET", path)) for path in ("/v1/horizons", "/v1/rounds", *own)}


def _record(sample: str) -> None:
    def unowned(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        is_scratch = member.name.endswith((".log", "/lock", "address.json"))
        member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
        return None if is_scratch else member

    with tempfile.TemporaryDirectory() as scratch:
        version, _, template = sample.partition("-")
        site, written = install(version, Path(scratch)), Path(scratch, "written")
        assert site, f"version {version} is not in this clone"
        if template:
            with (two_days.write_study(written / "study", slots=6) / "study.toml").open("a") as settings:
                settings.write(f'[offer]\ntemplate = "{template}"\npatterns = 12\n')
            run(site, sys.executable, "-P", Path(__file__).with_name("operate_0_2_0.txt"), written)
        else:
            with deployment(site, written):
                pass
        with tarfile.open(SAMPLES / f"{sample}.tar.gz", "w:gz") as archive:
            archive.add(written, ".", filter=unowned)


if __name__ == "__main__":
    _record(sys.argv[1])
