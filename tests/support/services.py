"""Fixtures that give running services."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import timedelta

import pytest

from tests.support.cluster import Cluster, Speaker
from tests.support.site import Site
from tests.support.wind_and_coal import Pair
from tieline.shared.messages.interconnection import Interconnection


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


@pytest.fixture(scope="session")
def site(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Site]:
    with ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("site"), stack)


@pytest.fixture(scope="session")
def running_pair(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Pair]:
    with ExitStack() as stack:
        yield Pair(tmp_path_factory.mktemp("pair"), stack)


@pytest.fixture
def pair(running_pair: Pair) -> Pair:
    """With a day that no round has touched."""
    running_pair.reset()
    running_pair.set_clock(running_pair.now + timedelta(days=2))
    running_pair.new_day()
    return running_pair
