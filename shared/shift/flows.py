"""The ties in one slot: their flows, against their limits."""

import math
from collections.abc import Mapping, Sequence

from tieline.shared.messages.interconnection import Interconnection
from tieline.shared.shift.views import TieFlow

AT_LIMIT_MW = 0.01  # as on the charts


class TieLimits:
    """Of the ties that a party sees. `region` is None at the coordinator."""

    def __init__(self, agreed: Interconnection, region: str | None) -> None:
        self._ties = [
            (tie, agreed.in_service(tie), *agreed.flow_limits_mw(tie))
            for tie in (agreed.ties_of(region) if region else agreed.ties)
        ]

    def flows(self, slot: int, flow_mw: Mapping[str, float]) -> list[TieFlow]:
        return [
            TieFlow(
                tie=tie.id,
                from_region=tie.from_region,
                to_region=tie.to_region,
                mw=flow_mw.get(tie.id),
                min_mw=low_mw[slot] if math.isfinite(low_mw[slot]) else None,
                max_mw=high_mw[slot] if math.isfinite(high_mw[slot]) else None,
                state=_state(flow_mw.get(tie.id), low_mw[slot], high_mw[slot]) if is_on[slot] else "out",
            )
            for tie, is_on, low_mw, high_mw in self._ties
        ]


def net_export_mw(ties: Sequence[TieFlow], region: str) -> float | None:
    own = [tie for tie in ties if region in (tie.from_region, tie.to_region)]
    known = [tie.mw if tie.from_region == region else -tie.mw for tie in own if tie.mw is not None]
    return sum(known) if len(known) == len(own) else None


def _state(mw: float | None, low_mw: float, high_mw: float) -> str:
    room_mw = math.inf if mw is None else min(mw - low_mw, high_mw - mw)
    if room_mw < -AT_LIMIT_MW:
        return "over"
    return "full" if room_mw <= AT_LIMIT_MW else "free"
