import gc

import pytest

from tieline.shared.local_time import use_zone

pytest_plugins = ["tests.support.browser", "tests.support.services"]

SERVICE_FIXTURES = {"running_cluster", "running_pair", "site"}


# The libraries stay, and each collection of garbage would walk through them all.
gc.disable()


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()


@pytest.fixture(autouse=True)
def _no_zone():
    """A command or a service that runs in this process leaves its party's zone behind."""
    use_zone(None)


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker("browser")
        if SERVICE_FIXTURES.intersection(item.fixturenames):
            item.add_marker("service")
    # The files with services start first, and the short ones fill the gaps at the end.
    slow_files = {item.path for item in items if item.get_closest_marker("service")}
    items.sort(key=lambda item: item.path not in slow_files)
