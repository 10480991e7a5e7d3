from contextlib import ExitStack

import pytest

from tests.operations.site import Site


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    with ExitStack() as stack:
        yield Site(tmp_path_factory.mktemp("site"), stack)
