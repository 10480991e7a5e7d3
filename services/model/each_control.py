"""What one more MW of each control does in a period. It is large, so it is made only while it is needed."""

from functools import cached_property

import numpy as np

from tieline.services.model.period import Period, Points
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats


class EachControl(Points):
    def __init__(self, model: RegionModel, period: Period) -> None:
        super().__init__(period, np.eye(model.size))
        self._losses, self._ties = model.losses, model.ties

    @cached_property
    def flow_mw(self) -> Floats:
        """Row by row in memory, or each sparse product would copy it."""
        return np.ascontiguousarray(self.period.flow_change_mw(self.control_mw))

    @cached_property
    def loss_roots(self) -> list[Floats]:
        """For each zone an R, controls × at most as many, with ‖Δy R‖² = Σ r Δf² over its branches."""
        roots = []
        for by_square in self._losses.by_square[:, : self.flow_mw.shape[1]] if self._losses else ():
            scaled = self.flow_mw.compress(by_square > 0, axis=1) * np.sqrt(by_square[by_square > 0])
            if scaled.shape[1] > len(scaled):
                scaled = np.transpose(np.linalg.qr(scaled.T, "r"))
            roots.append(np.ascontiguousarray(scaled))
        return roots

    def losses_mw(self, control_mw: Floats, slot: int) -> Floats:
        """Rows of controls × zones. It finds only the first row's flows."""
        assert self._losses
        by_branch, by_tie = np.split(self._losses.by_square, [self.flow_mw.shape[1]], axis=1)
        first_mw, change_mw = (
            control_mw[0] @ self.flow_mw + self.period.idle_flow_mw[slot],
            control_mw - control_mw[0],
        )
        linear_mw = by_branch @ first_mw**2 + change_mw @ (self.flow_mw @ (2 * by_branch * first_mw).T)
        squares_mw = np.column_stack([((change_mw @ root) ** 2).sum(axis=1) for root in self.loss_roots])
        return linear_mw + squares_mw + control_mw[:, self._ties] ** 2 @ by_tie.T
