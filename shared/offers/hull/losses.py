"""A slot's losses in a program: cover = Σ s, where each s lies on the chords of one square z²."""

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.offers.block import matrix
from tieline.shared.offers.hull.message import LossTerms
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term

BROKEN_MW = 1e-6
NEAR_CHORDS = (-1, 0, 1)
# A program may lift s above its chords, and so burn power. That has a price, which rises until it stops.
TIE_BREAK_PER_MWH = 1e-3
BURNING_PRICES_PER_MWH = (3.0, 30.0, 300.0, 2e4, 1e6)
FARTHEST_STEPS = 1e6


class LossRows:
    """The rows for z are dense, so they wait for `add_broken`. Chords then enter as they break."""

    def __init__(self, program: Program, terms: LossTerms, weight: Indices, export: Indices) -> None:
        self._program, self._step, self._spare_mw = program, terms.step, terms.spare_mw
        height, lossy = len(terms.by_pattern), np.flatnonzero(terms.by_tie)
        self._z = program.add_columns((height + len(lossy),))
        self._square = program.add_columns(self._z.shape, 0.0, np.inf, TIE_BREAK_PER_MWH)
        self._columns = np.r_[weight, export]
        self._by_columns = np.block(
            [
                [matrix(terms.by_pattern, height, len(weight)), matrix(terms.by_export, height, len(export))],
                [np.zeros((len(lossy), len(weight))), np.diag(terms.by_tie)[lossy]],
            ]
        )
        cover: list[Term] = [(terms.cover_by_pattern, weight), (terms.cover_by_export, export)]
        program.add_rows(1, [*cover, (-1.0, self._square)], 0.0, 0.0)
        if terms.rest_by_pattern:
            program.add_rows(1, [(terms.rest_by_pattern, weight)], -np.inf, terms.most_rest_mw)
        self._known: set[tuple[int, int]] = set()
        self._prices = iter(BURNING_PRICES_PER_MWH)

    def _add(self, squares: Indices, chords: Floats) -> bool:
        """With their neighbours: s ≥ (2j + 1) h z − j (j + 1) h², the chord from jh to (j + 1) h"""
        pairs = zip(squares.tolist(), chords.tolist(), strict=True)
        wanted = {(square, int(chord) + near) for square, chord in pairs for near in NEAR_CHORDS}
        if new := sorted(wanted - self._known):
            self._known.update(new)
            (square, j), h = np.array(new).T, self._step
            slope = (2 * j + 1)[:, None] * h
            terms: list[Term] = [(1.0, self._square[square, None]), (-slope, self._z[square, None])]
            self._program.add_rows(len(new), terms, -j * (j + 1) * h**2, np.inf)
        return bool(new)

    def _above_chords_mw(self) -> tuple[Floats, Floats]:
        """For each square, with the number of its chord."""
        z, h = self._program.value[self._z], self._step
        j = self._chord_of(z)
        return self._program.value[self._square] - ((2 * j + 1) * h * z - j * (j + 1) * h**2), j

    def _add_squares(self) -> bool:
        terms: list[Term] = [(self._by_columns, self._columns), (-1.0, self._z[:, None])]
        self._program.add_rows(len(self._z), terms, 0.0, 0.0)
        return self._add(
            np.arange(len(self._z)), self._chord_of(self._by_columns @ self._program.value[self._columns])
        )

    def _chord_of(self, z: Floats) -> Floats:
        return np.minimum(np.maximum(np.floor(z / self._step), -FARTHEST_STEPS), FARTHEST_STEPS)

    def add_broken(self) -> bool:
        if not self._known:
            return self._add_squares()
        above_mw, j = self._above_chords_mw()
        broken = np.flatnonzero(above_mw < -BROKEN_MW)
        return self._add(broken, j[broken])

    def stop_burning(self) -> bool:
        """Prices s above its tangent at the solution, so that true losses keep their price there."""
        if self._above_chords_mw()[0].sum() <= self._spare_mw or (price := next(self._prices, None)) is None:
            return False
        self._program.set_cost(self._z, -2 * price * self._program.value[self._z])
        self._program.set_cost(self._square, price)
        return True
