"""A slot's losses in a program: cover = Σ s, where each s lies on the chords of one square z²."""

import numpy as np

from tieline.shared.arrays import Floats, Indices
from tieline.shared.offers.block import matrix
from tieline.shared.offers.hull.message import LossTerms
from tieline.shared.solvers.conic import Program
from tieline.shared.solvers.linear import Term

BROKEN_MW = 1e-6
FIRST_CHORDS = (0, 3, 9)  # either way, in steps
NEAR_CHORDS = (-1, 0, 1)
# A program may lift s above its chords, and so burn power. That has a price, which rises until it stops.
TIE_BREAK_PER_MWH = 1e-3
BURNING_PRICES_PER_MWH = (3.0, 30.0, 300.0, 2e4, 1e6)
FARTHEST_STEPS = 1e6


class LossRows:
    """Chords enter as they break. Each is a row of two entries."""

    def __init__(self, program: Program, terms: LossTerms, weight: Indices, export: Indices) -> None:
        self._program, self._step, self._spare_mw = program, terms.step, terms.spare_mw
        height, lossy = len(terms.by_pattern), np.flatnonzero(terms.by_tie)
        self._z = program.add_columns((height + len(lossy),))
        self._square = program.add_columns(self._z.shape, 0.0, np.inf, TIE_BREAK_PER_MWH)
        along: list[Term] = [
            (matrix(terms.by_pattern, height, len(weight)), weight),
            (matrix(terms.by_export, height, len(export)), export),
            (-1.0, self._z[:height, None]),
        ]
        program.add_rows(height, along, 0.0, 0.0)
        on_ties = np.array(terms.by_tie)[lossy, None], export[lossy, None]
        program.add_rows(len(lossy), [on_ties, (-1.0, self._z[height:, None])], 0.0, 0.0)
        cover: list[Term] = [(terms.cover_by_pattern, weight), (terms.cover_by_export, export)]
        program.add_rows(1, [*cover, (-1.0, self._square)], 0.0, 0.0)
        if terms.rest_by_pattern:
            program.add_rows(1, [(terms.rest_by_pattern, weight)], -np.inf, terms.most_rest_mw)
        self._known: set[tuple[int, int]] = set()
        self._prices = iter(BURNING_PRICES_PER_MWH)
        first = [chord for steps in FIRST_CHORDS for chord in (steps, -steps - 1)]
        self._add({(square, chord) for square in range(len(self._z)) for chord in first})

    def _add(self, wanted: set[tuple[int, int]]) -> bool:
        """s ≥ (2j + 1) h z − j (j + 1) h², the chord from jh to (j + 1) h"""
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
        j = np.floor(z / h).clip(-FARTHEST_STEPS, FARTHEST_STEPS)
        return self._program.value[self._square] - ((2 * j + 1) * h * z - j * (j + 1) * h**2), j

    def add_broken(self) -> bool:
        above_mw, j = self._above_chords_mw()
        broken = np.flatnonzero(above_mw < -BROKEN_MW).tolist()
        return self._add({(square, int(j[square]) + near) for square in broken for near in NEAR_CHORDS})

    def stop_burning(self) -> bool:
        """Prices s above its tangent at the solution, so that true losses keep their price there."""
        if self._above_chords_mw()[0].sum() <= self._spare_mw or (price := next(self._prices, None)) is None:
            return False
        self._program.set_cost(self._z, -2 * price * self._program.value[self._z])
        self._program.set_cost(self._square, price)
        return True
