import pytest

from tests.containers import image
from tests.containers.demo import Demo
from tests.containers.engine import succeeds


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.getreports("passed"):
        for name, figure in report.user_properties:
            terminalreporter.write_line(f"{name}: {figure}")


@pytest.fixture(scope="session")
def built():
    """The variables that name the image and its base."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    if not image.BASE_ARCHIVE.exists():
        pytest.skip("`make test-containers` makes the base image")
    return image.build()


@pytest.fixture(scope="session")
def demo(built):
    with Demo(built) as demo:
        demo.up()
        yield demo
