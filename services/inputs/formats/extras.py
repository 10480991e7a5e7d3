"""Loads the heavy libraries that only some formats need."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tieline.shared.errors import InputError


def library(module: str, extra: str, path: Path) -> Any:
    try:
        with quiet(module), quiet(module.removeprefix("py")):
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{path}: reading this format needs {module} ({error}); "
            f"install tieline with its extra '{extra}', or run: pip install {module}"
        ) from None


@contextmanager
def quiet(logger_name: str) -> Iterator[None]:
    """Keeps a library's remarks on what the model does not use, such as voltage control, off the terminal."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
