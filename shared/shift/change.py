"""What a round changed on each tie."""

from collections.abc import Iterator, Sequence

import numpy as np

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.messages.timeline import Span
from tieline.shared.shift.flows import AT_LIMIT_MW
from tieline.shared.shift.views import TieChange
from tieline.shared.timeline.in_force import Standing, series_on
from tieline.shared.timeline.layers import pieces, slot_length

NOTICED_MW = 0.05  # less would show as no change

FlowsMw = dict[str, np.ndarray]  # by tie. NaN: nothing is in force


def flows_before(own: Standing, earlier: Sequence[Standing]) -> FlowsMw:
    horizon = own.horizon
    series = series_on(pieces(earlier, horizon.start, horizon.end), horizon) if earlier else {}
    return {tie: np.array(series.get((tie,), [None] * horizon.slots), float) for tie in own.schedule.flow_mw}


def tie_changes(own: Standing, before: FlowsMw) -> list[TieChange]:
    changes, horizon = [], own.horizon
    for tie, after_mw in own.schedule.flow_mw.items():
        moved_mw = np.abs(after_mw - np.nan_to_num(before[tie]))
        if moved_mw.max() >= NOTICED_MW:
            slot = int(moved_mw.round(2).argmax())  # the first of equals
            start = horizon.times()[slot]
            change = TieChange(
                tie=tie,
                slot=Span(start=start, end=start + slot_length(horizon)),
                before_mw=None if np.isnan(before[tie][slot]) else before[tie][slot],
                after_mw=after_mw[slot],
                slots=int((moved_mw >= NOTICED_MW).sum()),
            )
            changes.append(change)
    return sorted(changes, key=lambda each: -abs(each.after_mw - (each.before_mw or 0)))


def forced_by_ties(agreed: Interconnection, before: FlowsMw) -> Iterator[str]:
    """Sentences on the ties that could no longer carry what stood."""
    for tie in agreed.ties:
        if tie.id in before:
            low_mw, high_mw = agreed.flow_limits_mw(tie)
            beyond = (before[tie.id] > high_mw + AT_LIMIT_MW) | (before[tie.id] < low_mw - AT_LIMIT_MW)
            if beyond.any():
                state = "derated" if agreed.in_service(tie)[beyond].all() else "out of service"
                yield f"Tie {tie.id} is {state}, and could not carry what stood."
