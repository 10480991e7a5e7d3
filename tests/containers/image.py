"""Builds the image from build/base.tar and build/wheels, so with no registry. `make test-image` runs this."""

import hashlib

from tests.containers.engine import ROOT, Project, run, succeeds

BASE_ARCHIVE = ROOT / "build/base.tar"
BUILD_SECONDS = 1800


def build() -> dict[str, str]:
    """Returns the compose files' variables. The images stay, so that the next build does only what is new."""
    with BASE_ARCHIVE.open("rb") as file:
        base = f"tieline-test-base:{hashlib.file_digest(file, 'sha256').hexdigest()[:12]}"
    if not succeeds("docker", "image", "inspect", base):
        run("docker", "import", BASE_ARCHIVE, base)
    image = f"tieline-test:{hashlib.sha256(bytes(ROOT)).hexdigest()[:12]}"  # one for each clone
    variables = {"IMAGE": image, "BASE_IMAGE": base, "PIP_NO_INDEX": "true", "EXTRAS": ""}
    Project("docker-compose.yml", **variables).compose("build", seconds=BUILD_SECONDS)
    return variables


def size_mb(image: str) -> float:
    return int(run("docker", "image", "inspect", "--format={{.Size}}", image)) / 1e6


if __name__ == "__main__":
    print(f"Built {build()['IMAGE']}.")
