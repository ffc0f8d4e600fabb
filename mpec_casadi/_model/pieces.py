"""Differentiate a large scalar graph in pieces.

CasADi sweeps the whole graph symbolically once for each colour, and cannot be interrupted. One dense row or column
needs as many colours as it has entries. So the affine rows are swept with numbers instead, which is some thirty times
faster and gives a constant matrix. The other rows go in groups, with the dense ones apart, between checkpoints.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._numerics.buffered import Buffered
from .._numerics.sparse import Pattern
from .._support.inputs import Expression, Indices, Mask, Vector
from .._support.interrupt import checkpoint
from .._support.memory import require_memory

PIECE = 100_000  # instructions, about
DENSE = 5  # a row is dense with this many times the entries of the median row, and at least this squared
FEW_COLOURS = 20  # with rows no longer than this, the sweeps cost less than finding the affine ones
ENTRY_BYTES = 300  # of a derivative, as a graph and in the matrices that hold it


class Constant(NamedTuple):
    rows: Indices
    columns: Indices
    values: Vector


class Group(NamedTuple):
    """Rows to differentiate symbolically, and the variables in them."""

    rows: Indices
    columns: Indices
    expression: Expression
    x: Expression


class Split:
    """The rows of a dense column of expressions, by how they are best differentiated in x."""

    def __init__(self, rows: Expression, x: Expression, p: Expression, instructions: int) -> None:
        count, self._x, self._p = rows.numel(), x, p
        ends = np.unique(np.linspace(0, count, 2 + instructions // PIECE).astype(int)).tolist()
        self.groups: list[Group] = []
        parts = [Constant(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        require_room(rows, x)
        pieces = ca.vertsplit(rows, ends) if count else []
        for first, piece, used in zip(ends, pieces, _variables_in(pieces, x, p), strict=False):
            parts += self._split(first, piece, used) if used.size else ()
        self.constant = Constant(*map(np.concatenate, zip(*parts, strict=True)))

    def _split(self, first: int, piece: Expression, used: Indices) -> Iterator[Constant]:
        checkpoint()
        x, p = self._x if used.size == self._x.numel() else self._x[used.tolist(), 0], self._p
        rows, columns, (count, _) = Pattern.of(
            ca.Function("piece", [x, p], [piece], {"allow_free": True}).jac_sparsity(0, 0)
        )
        lengths, curved = np.bincount(rows, minlength=count), np.ones(count, bool)
        if lengths.max() > FEW_COLOURS:
            checkpoint()
            slopes = ca.densify(ca.jtimes(piece, x, seed := ca.SX.sym("seed", used.size)))
            checkpoint()
            curved = _dependence(ca.Function("slopes", [ca.vertcat(x, p), seed], [slopes], {"allow_free": True}), True)
            if (affine := (~curved).nonzero()[0]).size:
                matrix = _matrix(slopes[affine.tolist(), 0], seed)
                yield Constant(first + affine[matrix.rows], used[matrix.columns], matrix.values)
        if (curved := curved & (lengths > 0)).any():
            dense = lengths > DENSE * max(np.median(lengths[curved]), DENSE)
            for chosen in filter(np.any, (curved & dense, curved & ~dense)):
                own, these = np.unique(columns[chosen[rows]]), chosen.nonzero()[0]
                self.groups.append(Group(first + these, used[own], piece[these.tolist(), 0], x[own.tolist(), 0]))


def _variables_in(pieces: list[Expression], x: Expression, p: Expression) -> list[Indices]:
    """One Function finds them for all pieces, as each Function of x costs as much as x is long."""
    if len(pieces) < 2:
        return [np.arange(x.numel())]
    symbols = []
    for piece in pieces:
        checkpoint()
        symbols.append(ca.SX(ca.vcat(ca.symvar(piece))))
    checkpoint()
    places = Buffered(ca.Function("places", [x, p], symbols))
    places.inputs[0][:], places.inputs[1][:] = np.arange(x.numel()), -1
    return [np.sort(found[found >= 0].astype(np.intp)) for found in places()]


def _dependence(function: ca.Function, of_outputs: bool) -> Mask:
    """Which outputs depend on the first input, or else which entries of that input any output depends on."""
    return np.array(function.which_depends(function.name_in(0), [function.name_out(0)], 1, of_outputs), bool)


def require_room(rows: Expression, x: Expression) -> None:
    """Judge from a few rows whether the Jacobian fits in memory, before CasADi finds its pattern."""
    if (count := rows.numel()) * x.numel() > 10**8:
        samples = (rows[int(k)] for k in np.linspace(0, count - 1, 5))
        lengths = [_dependence(ca.Function("row", [x], [row], {"allow_free": True}), False).sum() for row in samples]
        require_memory(ENTRY_BYTES * count * float(np.median(lengths)), "The dense derivatives of this problem")


def _matrix(linear: Expression, seed: Expression) -> Constant:
    """Of rows that are linear in the seed. If a few are dense, those are swept in reverse."""
    checkpoint()
    function = ca.Function("linear", [seed], [linear])
    sparsity = function.jac_sparsity(0, 0)
    lengths = np.bincount(np.array(sparsity.row(), np.intp), minlength=linear.numel())
    dense = lengths > DENSE * max(np.median(lengths), DENSE)
    if not dense.any() or DENSE * dense.sum() > lengths.max():
        return _sweep(function, sparsity)
    few, others, weights = dense.nonzero()[0], (~dense).nonzero()[0], ca.SX.sym("weight", int(dense.sum()))
    columns, rows, values = _matrix(ca.densify(ca.jtimes(linear[few.tolist(), 0], seed, weights, True)), weights)
    rest = _matrix(linear[others.tolist(), 0], seed)
    return Constant(
        np.append(few[rows], others[rest.rows]), np.append(columns, rest.columns), np.append(values, rest.values)
    )


def _sweep(linear: ca.Function, sparsity: ca.Sparsity) -> Constant:
    """Columns that share no row share a sweep."""
    checkpoint()
    rows, columns, (_, n) = Pattern.of(sparsity)
    members, colours, (_, count) = Pattern.of(sparsity.uni_coloring())
    colour_of, values, evaluate = np.zeros(n, np.intp), np.zeros(rows.size), Buffered(linear)
    colour_of[members] = colours
    order = np.argsort(colour_of[columns], kind="stable")
    for colour, entries in enumerate(np.split(order, np.searchsorted(colour_of[columns][order], np.arange(1, count)))):
        evaluate.inputs[0][:] = colour_of == colour
        values[entries] = evaluate()[0][rows[entries]]
        checkpoint()
    return Constant(rows, columns, values)
