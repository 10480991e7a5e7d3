import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.service.cluster import Cluster, Speaker
from tieline.shared.interconnection import Interconnection


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """These files take longest, so they start first, and the short ones fill the gaps at the end."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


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
