"""The timeline, and what was paid over it, as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence

from tieline.shared.messages.timeline import Settlement, Span, Timeline, spelled
from tieline.shared.spreadsheet import DECIMALS, as_text
from tieline.shared.statements import totals_csv


def timeline_csv(timeline: Timeline) -> str:
    """A gap is a row with no flows, so that it cannot pass for an end of the file."""
    rows = [(slot, slot.round or "reference", slot.flow_mw) for slot in timeline.slots]
    nothing = [(gap, "nothing in force", dict[str, float]()) for gap in timeline.gaps]
    return spans_csv(sorted([*rows, *nothing], key=lambda row: row[0].start))


def spans_csv(rows: Sequence[tuple[Span, str, Mapping[str, float]]]) -> str:
    """The columns `time`, `end` and `round`, and then one a name."""
    names = list(dict.fromkeys(name for _, _, values in rows for name in values))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", "end", "round", *map(as_text, names)])
    for span, source, values in rows:
        cells = (f"{values[name]:z.{DECIMALS}f}" if name in values else "" for name in names)
        writer.writerow([spelled(span.start), spelled(span.end), source, *cells])
    return text.getvalue()


def settlement_csv(settlement: Settlement) -> str:
    return totals_csv(settlement.totals, settlement.currency)
