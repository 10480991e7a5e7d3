import gc

import pytest

# They start first, and the short files fill the gaps at the end.
SLOWEST_FOLDERS = ("week", "service", "operations", "release", "results")


def pytest_collection_finish():
    gc.freeze()  # the libraries stay, and each collection of garbage would walk through them all


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.parent.name not in SLOWEST_FOLDERS)
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker("browser")
