"""A region's own part of the contracts: its net export, and the flow on each of its DC ties."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tieline.services.model.dispatch import DispatchBlock
from tieline.services.model.frame import ALLOWANCE
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats
from tieline.shared.messages.schedule import Schedule
from tieline.shared.solvers.linear import Term
from tieline.shared.ties.contracts import contract_arrays, implied_contracts
from tieline.shared.ties.transport import carried_flows_mw

# A missed contract costs this multiple of the dearest control. Under congestion, keeping one more MW of it
# can take many MW of redispatch.
MISS_PRICE = 200.0


def contract_rows(model: RegionModel) -> Floats:
    """What the contracts fix, as rows over the exports: the net export on AC ties, then each DC tie."""
    is_dc = np.array([tie.kind == "dc" for tie in model.boundary.ties], bool)
    rows = np.vstack([~is_dc, np.eye(len(is_dc))[is_dc]])
    return rows[rows.any(axis=1)]


def usual_voltages(model: RegionModel) -> Floats:
    """The boundary's reactive coordinates in the middle of their ranges, for where no schedule gives them."""
    middle = np.zeros(model.low_mw.shape)
    middle[:, model.voltages] = (model.low_mw[:, model.voltages] + model.high_mw[:, model.voltages]) / 2
    middle[:, model.columns[ALLOWANCE]] = 0.0
    return model.boundary_point(middle)[:, model.boundary.real_size :]


def contracted_point(model: RegionModel, guess: Schedule | None = None) -> Floats:
    """Exports that keep the contracts, as a boundary point with no angles.

    AC flows follow from physics that no region knows. They are taken from `guess` or the reference, if
    there is one, and what is left of the net export is shared by susceptance.
    """
    interconnection, boundary = model.interconnection, model.boundary
    point, ties, reference = np.zeros((model.slots, boundary.size)), boundary.ties, interconnection.reference
    if model.voltages.size:
        given = guess or reference
        point[:, boundary.real_size :] = (
            boundary.reactive.point(given) if given and given.voltage_pu else usual_voltages(model)
        )
    contracts = implied_contracts(interconnection, reference) if reference else interconnection.contracts
    if contracts is None or not ties:
        return point
    own = [index for index, tie in enumerate(interconnection.ties) if tie.export_sign(model.data.id)]
    flow_mw = carried_flows_mw(interconnection, contract_arrays(interconnection, contracts))[:, own]
    export_mw, is_ac = boundary.export_mw(flow_mw), np.array([tie.kind == "ac" for tie in ties])
    guess = guess or reference
    guess_mw = (boundary.point(guess) if guess else point)[:, : len(ties)] * boundary.in_service
    weight = np.abs([tie.susceptance_mw_per_rad for tie in ties]) * boundary.in_service
    share = weight / np.maximum(weight.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    left_mw = (export_mw - guess_mw) @ is_ac
    point[:, : len(ties)] = np.where(is_ac, guess_mw + share * left_mw[:, None], export_mw)
    return point


class ContractPull:
    """Rows in a block's program that draw it to the contracts while `held`, and are idle otherwise."""

    def __init__(self, block: DispatchBlock) -> None:
        self._block, self._forms, steps = block, contract_rows(block.model), len(block.slots)
        count = steps * len(self._forms)
        self._miss = block.program.add_columns((count, 2), 0.0, 0.0, MISS_PRICE * block.model.dearest_per_mwh)
        terms: list[Term] = [
            (np.tile(self._forms, (steps, 1)), np.repeat(block.export, len(self._forms), axis=0)),
            ([1.0, -1.0], self._miss),
        ]
        self._rows = block.program.add_rows(count, terms, -np.inf, np.inf)

    def hold(self, point: Floats) -> None:
        """At what a boundary point of the block's slots gives for `contract_rows`."""
        target_mw = (point[:, : self._forms.shape[1]] @ self._forms.T).ravel()
        self._block.program.set_bounds(self._miss, 0.0, np.inf)
        self._block.program.set_row_bounds(self._rows, target_mw, target_mw)

    @contextmanager
    def held(self, point: Floats) -> Iterator[None]:
        self.hold(point)
        try:
            yield
        finally:
            self._block.program.set_row_bounds(self._rows, -np.inf, np.inf)
            self._block.program.set_bounds(self._miss, 0.0, 0.0)
