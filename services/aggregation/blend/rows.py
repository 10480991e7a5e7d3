"""A slot's limits as rows over the weights μ and the change Δp of the exports, and ways to need fewer."""

from dataclasses import dataclass

import numpy as np

from tieline.services.aggregation.blend.mixes import Mixes
from tieline.services.model.region_model import RegionModel
from tieline.shared.arrays import Floats, Indices, Mask

NOISE_MW = 1e-6  # what a solver leaves on a limit that is just met
NEARLY_FULL = 0.97  # a row of whose room some scenario uses this much is likely to bind
CUT_OFF = 0.002  # by how much of its room a merged row may exclude the scenarios, on average
LEAST_LEFT = 0.3  # of a row's room, once it has paid for the differences in its exports' entries


@dataclass(frozen=True)
class Rows:
    """by_pattern · μ + by_export · Δp ≤ room"""

    table: Floats  # the three side by side
    patterns: int

    @property
    def by_pattern(self) -> Floats:
        return self.table[:, : self.patterns]

    @property
    def by_export(self) -> Floats:
        return self.table[:, self.patterns : -1]

    @property
    def room(self) -> Floats:
        return self.table[:, -1]

    def __getitem__(self, which: Indices | Mask) -> "Rows":
        return Rows(self.table[which], self.patterns)


class Domain:
    """Where μ and Δp can be before any limit: within the mixes, the ties' capacities and the balances."""

    def __init__(self, model: RegionModel, mixes: Mixes) -> None:
        self._mixes, export_mw = mixes, mixes.control_mw[:, model.ties]
        edges_mw = np.array([model.boundary.low_export_mw, model.boundary.high_export_mw])[:, mixes.slot]
        self.export_change_mw = edges_mw - export_mw[0]  # the least and the most
        # For each tied island, supply · μ = ties · Δp. So any multiple of that may be added to a row.
        balance = model.period_at(mixes.slot).balance
        balance = balance[balance[:, model.ties].any(axis=1)]
        self._supply, self._ties = balance @ mixes.change(mixes.control_mw).T, -balance[:, model.ties]
        self._scenarios = np.hstack([mixes.weights, export_mw[1 : 1 + len(mixes.weights)] - export_mw[0]])

    def that_could_bind(self, rows: Rows) -> Rows:
        """Bounds each row by its extremes. Some multiples of the balances make the bound far tighter."""
        for quantile in (0.5, 0.0, 1.0, 0.25, 0.75):
            shift = np.zeros((len(rows.room), len(self._ties)))
            for number, ties in enumerate(self._ties):
                shift[:, number] = np.sort(rows.by_export[:, ties > 0])[:, int(quantile * (ties.sum() - 1))]
            by_mixes = self._mixes.most(rows.by_pattern + shift @ self._supply)
            rows = rows[by_mixes + self._most(rows.by_export - shift @ self._ties) > rows.room + NOISE_MW]
        return rows

    def are_likely(self, rows: Rows) -> Mask:
        used = (rows.table[:, :-1] @ self._scenarios.T).max(axis=1)
        return (used >= NEARLY_FULL * rows.room) | (rows.room < 0.01)

    def merged(self, rows: Rows) -> Rows:
        """Fewer rows that imply these, which must have room, and that the scenarios still keep.

        Since μ ≥ 0, the greatest of some rows' entries make one row that is tighter than each.
        """
        left = Rows(rows.table / rows.room[:, None], rows.patterns)
        left, merged = left[np.argsort(-(left.table[:, :-1] @ self._scenarios.T).max(axis=1))], []
        while len(left.room):
            row, taken = self._merge_into_first(left)
            left = left[~taken]
            merged.append(row)
        return Rows(np.reshape(merged, (-1, rows.table.shape[1])), rows.patterns)

    def _merge_into_first(self, rows: Rows) -> tuple[Floats, Mask]:
        """Each row takes the first one's entries for the exports, and pays for that with room."""
        by_export = rows.by_export[0]
        weight = self._ties * np.clip(np.ptp(self.export_change_mw, axis=0), 1e-3, 1e9) ** 2
        shift = (rows.by_export - by_export) @ (weight / weight.sum(axis=1, keepdims=True)).T
        by_pattern = rows.by_pattern + shift @ self._supply
        room = rows.room - self._most(rows.by_export - by_export - shift @ self._ties)
        weights, by_ties = (
            self._scenarios[:, : rows.patterns].T,
            self._scenarios[:, rows.patterns :] @ by_export,
        )

        def cut_off(entries: Floats, limit: Floats) -> Floats:
            return np.maximum(entries @ weights + by_ties - limit[..., None], 0.0).mean(axis=-1)

        taken, near = np.arange(len(room)) == 0, np.flatnonzero(room >= LEAST_LEFT)[1:]
        entries, limit = by_pattern[0], room[0]
        alone = cut_off(np.maximum(by_pattern[near], entries), room[near])
        order = np.lexsort((-room[near], alone))
        for other in near[order[alone[order] <= CUT_OFF]].tolist():
            trial = np.maximum(entries, by_pattern[other]), np.minimum(limit, room[other])
            if cut_off(*trial) <= CUT_OFF:
                (entries, limit), taken[other] = trial, True
        return np.r_[entries, by_export, limit], taken

    def _most(self, by_export: Floats) -> Floats:
        """The largest value of each row within the ties' capacities, which may be infinite."""
        fall_mw, rise_mw = self.export_change_mw
        is_noise = np.abs(by_export) * np.minimum(rise_mw - fall_mw, 1e4) < 1e-7
        return (by_export * np.where(is_noise, 0.0, np.where(by_export > 0, rise_mw, fall_mw))).sum(axis=1)
