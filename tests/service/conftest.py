import secrets
import sys
from collections.abc import Iterator
from contextlib import ExitStack

import pytest

from tests.service.cluster import Cluster, Speaker
from tieline.shared.interconnection import Interconnection


@pytest.fixture(scope="session", autouse=True)
def quick_starts(tmp_path_factory: pytest.TempPathFactory) -> Iterator[None]:
    """Where bytecode is not kept, each of these tests' many processes would compile SciPy anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode:
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield


@pytest.fixture(scope="session")
def running_cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Cluster]:
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(running_cluster: Cluster) -> Cluster:
    running_cluster.reset()
    return running_cluster


@pytest.fixture
def day(cluster: Cluster) -> Interconnection:
    """A horizon that no round has touched, with every offer ready."""
    return cluster.prepare()


@pytest.fixture
def speaker(cluster: Cluster, day: Interconnection) -> Iterator[Speaker]:
    speaker = Speaker(cluster, "1", f"by-hand-{secrets.token_hex(4)}", day)
    with speaker.http:
        yield speaker
