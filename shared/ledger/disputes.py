"""Tells a tie's two ends, and the coordinator, that its meters differ."""

from collections.abc import Iterator, Sequence

from tieline.shared.local_time import local
from tieline.shared.messages.ledger import Dispute
from tieline.shared.messages.timeline import Notice, Span


def dispute_notices(disputes: Sequence[Dispute]) -> Iterator[Notice]:
    """One a tie, with its largest difference."""
    for tie in dict.fromkeys(each.tie for each in disputes):
        own = [each for each in disputes if each.tie == tie]
        worst = max(own, key=lambda each: max(each.mw.values()) - min(each.mw.values()))
        readings = " and ".join(f"region {region} read {mw:,.3f} MW" for region, mw in worst.mw.items())
        slots = "1 slot" if len(own) == 1 else f"{len(own)} slots"
        yield Notice(
            code="meters-differ",
            text=f"The meters of tie {tie} differ in {slots}: at {local(worst.start)}, {readings}.",
            advice="Their mean counts. Give a corrected reading with `tieline region meter DIR FILE`.",
            span=Span(start=own[0].start, end=own[-1].end),
            about=tie,
        )
