"""Differentiate a large scalar graph in pieces.

CasADi sweeps the whole graph symbolically once for each colour, and cannot be interrupted. One dense row or column
needs as many colours as it has entries. So the affine rows are swept with numbers instead, which is some thirty times
faster and gives a constant matrix. The other rows go in groups, with the dense ones apart, between checkpoints.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern
from .._support.inputs import Expression, Indices, Vector
from .._support.interrupt import checkpoint

PIECE = 100_000  # instructions, about
DENSE = 5  # a row is dense with this many times the entries of the median row, and at least this squared


class Constant(NamedTuple):
    rows: Indices
    columns: Indices
    values: Vector


class Group(NamedTuple):
    """Rows that are not affine, and the variables in them."""

    rows: Indices
    columns: Indices
    expression: Expression
    x: Expression


class Split:
    """The rows of a dense column of expressions, by how they are best differentiated in x."""

    def __init__(self, rows: Expression, x: Expression, p: Expression, instructions: int) -> None:
        self._rows, self._x, self._p = rows, x, p
        count, self._seed = rows.numel(), ca.SX.sym("seed", x.numel())
        self._ends = np.unique(np.linspace(0, count, 2 + instructions // PIECE).astype(int)).tolist()
        self.groups: list[Group] = []
        parts = [Constant(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        for first, piece in zip(self._ends, ca.vertsplit(rows, self._ends) if count else (), strict=False):
            parts += self._split(first, piece)
        self.constant = Constant(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _inputs(self) -> Expression:
        return ca.vertcat(self._x, self._p)

    def _split(self, first: int, piece: Expression) -> Iterator[Constant]:
        checkpoint()
        used, x, seed, p = np.arange(self._x.numel()), self._x, self._seed, self._p
        if len(self._ends) > 2:
            used = _dependence(ca.Function("piece", [x, p], [piece]), False).nonzero()[0]
            x, seed = x[used.tolist(), 0], seed[: used.size, 0]
        if not used.size:
            return
        slopes = ca.densify(ca.jtimes(piece, x, seed))
        function = ca.Function("slopes", [ca.vertcat(x, p), seed], [slopes], {"allow_free": True})
        varies = _dependence(function, True)
        if (affine := (~varies).nonzero()[0]).size:
            linear = ca.Function("affine", [ca.vertcat(x, p), seed], [slopes[affine.tolist(), 0]], {"allow_free": True})
            rows, columns, values = _sweep(linear)
            yield Constant(first + affine[rows], used[columns], values)
        if (curved := varies.nonzero()[0]).size:
            checkpoint()
            rest = piece[curved.tolist(), 0]
            rows, columns, _ = Pattern.of(
                ca.Function("curved", [x, p], [rest], {"allow_free": True}).jac_sparsity(0, 0)
            )
            lengths = np.bincount(rows, minlength=curved.size)
            dense = lengths > DENSE * max(np.median(lengths), DENSE)
            for chosen in filter(np.any, (dense, ~dense)):
                own, these = np.unique(columns[chosen[rows]]), chosen.nonzero()[0]
                self.groups.append(Group(first + curved[these], used[own], rest[these.tolist(), 0], x[own.tolist(), 0]))


def _dependence(function: ca.Function, of_outputs: bool) -> Indices:
    """Which outputs depend on the first input, or else which entries of that input any output depends on."""
    return np.array(function.which_depends(function.name_in(0), [function.name_out(0)], 1, of_outputs), bool)


def _sweep(linear: ca.Function) -> Constant:
    """The matrix of a Function that is linear in its second input. Columns that share no row share a sweep."""
    sparsity = linear.jac_sparsity(0, 1)
    checkpoint()
    rows, columns, (_, n) = Pattern.of(sparsity)
    members, colours, (_, count) = Pattern.of(sparsity.uni_coloring())
    colour_of, values, evaluate = np.zeros(n, np.intp), np.zeros(rows.size), Buffered(linear)
    colour_of[members] = colours
    order = np.argsort(colour_of[columns], kind="stable")
    for colour, entries in enumerate(np.split(order, np.searchsorted(colour_of[columns][order], np.arange(1, count)))):
        evaluate.inputs[1][:] = colour_of == colour
        values[entries] = evaluate()[0][rows[entries]]
        checkpoint()
    return Constant(rows, columns, values)
