"""The gradient in p of wᵀx, with no dx/dp.

With the linearised system K z = R dp, and dx the first part of z, it is Rᵀλ, where Kᵀλ = (w, 0). K is symmetric. Its
factors also solve for one direction dp in which every parameter rises. Almost surely, that moves an entry of e that is
active without a multiplier if any direction does, and then the solution has a kink. There, the entries that the
one-sided move along dp leaves active give the system of an adjacent smooth piece.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._support.errors import MpecError
from .._support.inputs import Mask, Vector
from .linearised import NOT_UNIQUE, Linearised

AGREE = 1e-4  # a piece's slope and the one-sided one, relative to their terms


class _Piece(NamedTuple):
    gradients: Vector
    moved: Mask
    is_consistent: bool  # whether the kept entries can stay active along dp
    is_unique: bool  # whether wᵀdx is, which it can be where dx is not


class Adjoint(Linearised):
    def pull_back(self, weights: Vector) -> tuple[Vector, str]:
        """A gradient for each row w of the weights, and words for the kink if there is one."""
        forces = self._size[:, None] * np.pad(weights.T, ((0, self._size.size - self._shown), (0, 0)))
        side, active = self, self._floor | self._ceiling
        if self._kink:
            step = _spread(np.where(self._kink[1] == 0, 1.0, np.abs(self._kink[1])))
            side = self._beside(*self._kink, step)
        else:
            step = self._even_step()
        piece = side._piece(kept := self._kept(), step, forces)
        if piece.is_consistent and not (piece.moved & active & ~kept).any():
            if not piece.is_unique and not (piece := side._piece(active, step, forces)).is_unique:
                raise MpecError(NOT_UNIQUE)
            return piece.gradients, self._kink_words
        cause = self._kink_words or self._why_not_smooth(piece.moved, piece.is_consistent, True)
        d, shifts = side._cone_move(step), side._shifts() @ step
        stays = self._held | (active & ~self._moved(d[:, None], shifts[:, None], shifts[:, None]))
        piece = side._piece(stays, step, forces)
        terms = np.abs(piece.gradients) @ step + np.abs(forces).sum(axis=0) * max(np.abs(d).max(), np.abs(shifts).max())
        if not piece.is_unique or (np.abs(piece.gradients @ step - d @ forces) > AGREE * terms).any():
            raise MpecError(f"{cause} Nor has it a derivative on the side where the parameters rise.")
        return piece.gradients, cause

    def _even_step(self) -> Vector:
        """Each parameter moves the system about as far, whatever its unit."""
        slopes = abs(self._system(self._floor | self._ceiling)[1])
        lengths = np.ravel(slopes.sum(axis=0))
        return _spread(1 / np.where(lengths > 0, lengths, lengths.max() or 1.0))

    def _piece(self, kept: Mask, step: Vector, forces: Vector) -> _Piece:
        n, (matrix, slopes) = self._fx.size, self._system(kept)
        right = np.c_[slopes @ step, np.pad(forces, ((0, int(kept.sum())), (0, 0)))]
        solution, exact = self._solve(matrix, right)
        moved = self._moved(solution[:n, :1], (self._shifts() @ step)[:, None], right[:, :1])
        return _Piece((slopes.T @ solution[:, 1:]).T, moved, bool(exact[0]), bool(exact[1:].all()))


def _spread(lengths: Vector) -> Vector:
    return lengths * np.random.default_rng(0).uniform(0.5, 1, lengths.size)
