"""Which AC ties a change of net exports moves. No grid is known here, so each region counts as one bus."""

from collections.abc import Sequence

import numpy as np

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection, Tie
from tieline.shared.ties.limits import end_signs
from tieline.shared.tolerances import TOLERANCE_MW

NO_SHARE = 1e-7  # of a MW: only rounding


def ac_ties(agreed: Interconnection) -> list[Tie]:
    return [tie for tie in agreed.ties if tie.kind == "ac"]


def spread(ties: Sequence[Tie], regions: Sequence[str], export_mw: Floats) -> tuple[Floats, Floats] | None:
    """The flow on each tie and the angle of each region, from B·θ = export. None if no path carries it."""
    signs = end_signs(ties, regions)[1]
    by_angle = signs.T * np.reshape([tie.susceptance_mw_per_rad for tie in ties], (-1, 1))
    angle_rad = np.linalg.lstsq(signs @ by_angle, export_mw)[0]
    flow_mw = by_angle @ angle_rad
    return (flow_mw, angle_rad) if np.allclose(signs @ flow_mw, export_mw, 0, TOLERANCE_MW / 10) else None


def transfer_mw(agreed: Interconnection, sender: str, receiver: str, mw: float = 1.0) -> Floats:
    """By region."""
    return mw * np.array([(region == sender) - (region == receiver) for region in agreed.region_ids], float)


def carrying(agreed: Interconnection, sender: str, receiver: str) -> list[Tie]:
    """The AC ties that carry some of a transfer."""
    ties = ac_ties(agreed)
    found = spread(ties, agreed.region_ids, transfer_mw(agreed, sender, receiver))
    return [tie for tie, mw in zip(ties, found[0], strict=True) if abs(mw) > NO_SHARE] if found else []


def is_meshed(agreed: Interconnection, tie: Tie) -> bool:
    """Whether another AC path joins its ends, so that no contract or order can set its flow."""
    return tie.kind == "ac" and carrying(agreed, tie.from_region, tie.to_region) != [tie]


def ends_of(ties: Sequence[Tie]) -> list[str]:
    return sorted({end for tie in ties for end in (tie.from_region, tie.to_region)})
