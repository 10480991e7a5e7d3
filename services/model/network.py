"""DC power flow inside one region, from one sparse factorisation that serves every contingency."""

import hashlib
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from tieline.services.model.grid import Grid
from tieline.shared.arrays import Floats, Indices, Mask
from tieline.shared.errors import InputError

_KEPT_TOPOLOGIES = 8
_kept: OrderedDict[bytes, "Network"] = OrderedDict()


def incidence(rows: Indices, size: int, entries: Floats | None = None) -> sp.csr_array:
    """size × len(rows), with one entry in each column: a one, unless given."""
    entries = np.ones(len(rows)) if entries is None else entries
    return sp.csr_array((entries, (rows, np.arange(len(rows)))), shape=(size, len(rows)))


class Network:
    """θ = B⁻¹ · injection, with θ = 0 at each island's origin, which also takes up any imbalance."""

    def __init__(self, grid: Grid, origins: Sequence[int], closed: Mask) -> None:
        """An island's origin is the first of `origins` that lies in it, or else its first bus."""
        branches, size, self.closed = grid.branches, len(grid.buses.id), closed
        susceptance = np.where(closed, branches.susceptance_mw_per_rad, 0.0)
        self.ends = (incidence(branches.from_bus, size) - incidence(branches.to_bus, size)).T.tocsr()
        self._flow_by_angle = (sp.diags_array(susceptance) @ self.ends).tocsr()
        self.shift_flow_mw = -susceptance * branches.shift_rad
        self.shift_injection_mw = self.ends.T @ self.shift_flow_mw
        joined = abs(self.ends[np.flatnonzero(closed)])
        self.island_count, self.island = connected_components(joined.T @ joined)
        order = np.r_[np.array(origins, int), np.arange(size)]
        self.origin = order[np.unique(self.island[order], return_index=True)[1]]
        self._free = np.setdiff1d(np.arange(size), self.origin)
        matrix = sp.csc_array(self.ends.T @ self._flow_by_angle)[self._free][:, self._free].tocsc()
        try:
            self._factors = splu(matrix, permc_spec="MMD_AT_PLUS_A") if self._free.size else None
        except RuntimeError:
            raise InputError("the reactances of the network cancel, so its flows are undefined") from None

    def angles_rad(self, injection_mw: Floats) -> Floats:
        """One row of angles for each row of injections. Phase shifts are not counted."""
        angles = np.zeros(injection_mw.shape)
        if self._factors is not None and angles.size:
            angles[:, self._free] = self._factors.solve(injection_mw[:, self._free].T).T
        return angles

    def flows_mw(self, angles_rad: Floats) -> Floats:
        return (self._flow_by_angle @ angles_rad.T).T

    def summed_ptdf(self, weights: Floats) -> Floats:
        """As `ptdf`, for each row's weighted sum of all branches' flows."""
        return self.angles_rad((self._flow_by_angle.T @ weights.T).T)

    def ptdf(self, branches: Indices) -> Floats:
        """Flow on each of `branches` per MW injected at each bus; B is symmetric."""
        return self.angles_rad(self._flow_by_angle[branches].toarray())


def network_of(grid: Grid, origins: Sequence[int], closed: Mask | None = None) -> Network:
    """Keeps the factorisation from one horizon to the next while the topology is unchanged."""
    branches = grid.branches
    closed = np.ones(len(branches.id), bool) if closed is None else closed
    parts = ([len(grid.buses.id), len(origins), *origins], branches.from_bus, branches.to_bus, closed)
    numbers = np.concatenate([*parts, branches.susceptance_mw_per_rad, branches.shift_rad])
    key = hashlib.sha256(numbers.tobytes()).digest()
    kept = _kept.pop(key, None)
    network = _kept[key] = kept or Network(grid, origins, closed)
    while len(_kept) > _KEPT_TOPOLOGIES:
        _kept.popitem(last=False)
    return network
