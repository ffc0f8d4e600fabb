"""The test data of Siconos: LCPs, mixed LCPs and frictional contact. Each is a row of numbers, with a matrix inside."""

from collections.abc import Iterator
from itertools import islice

import casadi as ca
import numpy as np
from scipy import sparse

import mpec_casadi as mpec


def read(text: str, name: str) -> mpec.Problem:
    """Only its name tells a file's kind."""
    words = iter(text.split())
    return (_mixed if "mlcp" in name else _linear if name.startswith("lcp") else _friction)(words)


def _take(words: Iterator[str], count: int, kind: type = int) -> np.ndarray:
    return np.array([kind(word) for word in islice(words, count)], kind).reshape(count)


def _affine(words: Iterator[str], x: ca.SX) -> ca.SX:
    """M x + q. M is stored whole or in blocks, and either is by columns."""
    storage, rows, columns = _take(words, 3)
    if storage == 0:
        matrix = _take(words, 2 + rows * columns, float)[2:].reshape(columns, rows).T
    elif storage == 1:
        _, down, across = _take(words, 3)
        row_ends, column_ends = np.r_[0, _take(words, down)], np.r_[0, _take(words, across)]
        starts, places = (_take(words, count) for count in _take(words, 2))
        matrix = np.zeros((rows, columns))
        for i, j in zip(np.repeat(np.arange(starts.size - 1), np.diff(starts)), places, strict=True):
            block = matrix[row_ends[i] : row_ends[i + 1], column_ends[j] : column_ends[j + 1]]
            block[:] = _take(words, 1 + block.size, float)[1:].reshape(block.shape, order="F")
    else:
        raise ValueError(f"its matrix has the storage {storage}")
    return _take(words, rows, float) + ca.DM(sparse.csc_matrix(matrix)) @ x


def _linear(words: Iterator[str]) -> mpec.Problem:
    x = ca.SX.sym("x", int(next(words)))
    return mpec.Problem(x, G=_affine(words, x), H=x, lbx=0)


def _mixed(words: Iterator[str]) -> mpec.Problem:
    """Its rows come in blocks, each of equations or of pairs."""
    size, ends = _take(words, 4)[2:].sum(), [int(next(words))]
    while ends[-1] < size:
        ends.append(int(next(words)))
    is_pair = np.repeat(_take(words, len(ends) - 1), np.diff(ends)) == 1
    x = ca.SX.sym("x", int(size))
    rows, free, paired = _affine(words, x), np.flatnonzero(~is_pair).tolist(), np.flatnonzero(is_pair).tolist()
    return mpec.Problem(x, h=rows[free, 0], G=rows[paired, 0], H=x[paired, 0], lbx=np.where(is_pair, 0, -np.inf))


def _friction(words: Iterator[str]) -> mpec.Problem:
    """A polyhedral cone: a contact has a normal force, one each way along each tangent, and a speed of slip."""
    dimension, contacts = map(int, _take(words, 2))
    x = ca.SX.sym("x", 2 * dimension, contacts)
    normal, pushes, slip = x[0, :], x[1:-1, :], x[-1, :]
    speeds = _affine(words, ca.vec(ca.vertcat(normal, pushes[::2, :] - pushes[1::2, :]))).reshape((dimension, contacts))
    against = [slip + sign * speeds[k, :] for k in range(1, dimension) for sign in (1, -1)]
    spare = _take(words, contacts, float)[None] * normal - ca.sum1(pushes)
    return mpec.Problem(ca.vec(x), G=ca.vec(ca.vertcat(speeds[0, :], *against, spare)), H=ca.vec(x), lbx=0)
