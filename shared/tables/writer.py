"""Writes profiles in the tidy form: UTF-8, commas, UTC, and every digit."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from tieline.shared.messages.interconnection import Horizon
from tieline.shared.spreadsheet import slots_csv


def write_profile(path: Path, horizon: Horizon, columns: Mapping[str, Iterable[float]]) -> None:
    path.write_bytes(slots_csv(horizon, columns, lambda mw: repr(float(mw)).removesuffix(".0")).encode())
