"""Series as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Callable, Iterable, Mapping

from tieline.shared.messages.interconnection import Horizon

DECIMALS = 6  # of a MW, so a watt


def as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@", "'")) else name


def slots_csv(
    horizon: Horizon,
    columns: Mapping[str, Iterable[float]],
    spell: Callable[[float], str] = lambda mw: f"{mw:z.{DECIMALS}f}",
) -> str:
    """A `time` column with each slot's start in UTC, then one column a name."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *map(as_text, columns)])
    for time, *values in zip(horizon.labels(), *columns.values(), strict=True):
        writer.writerow([time, *map(spell, values)])
    return text.getvalue()
