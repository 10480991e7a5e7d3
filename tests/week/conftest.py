import sys
from pathlib import Path

from tests.results.conftest import browser, page  # noqa: F401

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))  # as when a benchmark is run
