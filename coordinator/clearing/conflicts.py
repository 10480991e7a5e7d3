"""Names the slots and ties on which offers cannot agree."""

from collections.abc import Mapping

import numpy as np

from tieline.shared.conic import Solver
from tieline.shared.coupling import Coupling
from tieline.shared.geometry import offer_block, program_for, solve_within
from tieline.shared.interconnection import TOLERANCE_MW, Interconnection
from tieline.shared.offer import Offer
from tieline.shared.wording import slot_ranges

_MOST_TIES = 10


def explain_conflicts(interconnection: Interconnection, offers: Mapping[str, Offer], solver: Solver) -> str:
    """Finds the schedule that misses the offers by the fewest MW, and reports where it misses them."""
    program = program_for(offers.values(), solver)
    blocks = [offer_block(program, offer, interconnection, priced=False) for offer in offers.values()]
    coupling = Coupling(program, interconnection, {block.boundary.region: block.boundary for block in blocks})
    misses = []
    for block in blocks:
        asked = program.add_columns(block.point.shape)
        misses.append(miss := program.add_columns((*asked.shape, 2), 0.0, np.inf, 1.0))
        terms = [(1.0, asked.reshape(-1, 1)), (-1.0, block.point.reshape(-1, 1)), ([1.0, -1.0], miss.reshape(-1, 2))]
        program.add_rows(asked.size, [*terms], 0.0, 0.0)
        coupling.join(block.boundary, asked)
    if not solve_within(program, blocks):
        return "no common schedule exists: an offer contains no schedule at all"

    gap_mw = {tie.id: np.zeros(interconnection.horizon.slots) for tie in interconnection.ties}
    for block, miss in zip(blocks, misses, strict=True):
        boundary, missed = block.boundary, program.value[miss].sum(axis=2)
        for column, tie in enumerate(boundary.ties):
            gap_mw[tie.id] += missed[:, column]
            for angle, (bus, _) in enumerate(boundary.angles, len(boundary.ties)):
                if tie.bus_in(boundary.region) == bus:
                    gap_mw[tie.id] += missed[:, angle] / boundary.scale[angle] * abs(tie.susceptance_mw_per_rad)
    conflicts = [
        f"tie {tie} in {slot_ranges(np.flatnonzero(gap > TOLERANCE_MW).tolist())} (by up to {gap.max():.2f} MW)"
        for tie, gap in sorted(gap_mw.items(), key=lambda item: -item[1].max())[:_MOST_TIES]
        if gap.max() > TOLERANCE_MW
    ]
    return f"no common schedule exists: the offers conflict on {'; '.join(conflicts) or 'less than the tolerance'}"
