"""Classical complementarity problems, 0 ≤ x ⊥ F(x) ≥ 0, from many starts. Every one has a solution."""

from collections.abc import Callable, Iterator
from functools import partial

import casadi as ca
import numpy as np
import scipy.sparse as sp

import mpec_casadi as mpec


def kojima(x: ca.SX, josephy: bool = False) -> ca.SX:
    """Kojima and Shindo's problem, or Josephy's, which differs in three coefficients."""
    a, b, c, d = ca.vertsplit(x)
    p, q, r = (3, 3, 1) if josephy else (10, 9, 9)
    return ca.vertcat(
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + p * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + q * d - r,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    )


def billups(x: ca.SX) -> ca.SX:
    """The usual merit functions have a local minimum near x = 0. The solution is 2.005."""
    return (x - 1) ** 2 - 1.01


def cournot(x: ca.SX) -> ca.SX:
    """The five firms of Murphy, Sherali and Soyster."""
    total = ca.sum1(x)
    price = (5000 / total) ** (1 / 1.1)
    cost = ca.DM([10, 8, 6, 4, 2]) + (x / 5) ** (1 / ca.DM([1.2, 1.1, 1, 0.9, 0.8]))
    return cost - price + x * price / (1.1 * total)


def mathiesen(x: ca.SX, endowment: float) -> ca.SX:
    """A Walrasian equilibrium with one activity and three goods. The first good is the numeraire."""
    activity, second, third = ca.vertsplit(x)
    income = second + endowment * third
    return ca.vertcat(second + third - 1, 1 - activity - 0.25 * income / second, endowment - activity)


def transport(x: ca.SX, elastic: bool) -> ca.SX:
    """Dantzig's two plants and three markets, with fixed or isoelastic demand."""
    flow, rent, price = ca.reshape(x[:6], 2, 3), x[6:8], x[8:]
    cost = 0.09 * ca.DM([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])
    demand = ca.DM([325, 300, 275])
    if elastic:
        demand = demand * (ca.DM([1.225, 1.153, 1.126]) / price) ** ca.DM([1.5, 1.2, 2])
    margin = ca.repmat(rent, 1, 3) + cost - ca.repmat(price.T, 2, 1)
    return ca.vertcat(ca.vec(margin), ca.DM([350, 600]) - ca.sum2(flow), ca.sum1(flow).T - demand)


def obstacle(x: ca.SX, side: int) -> ca.SX:
    """A loaded membrane on the unit square. x is its height above a wavy obstacle."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    grid = np.arange(1, side + 1) / (side + 1)
    floor = np.outer(np.sin(3.2 * grid), np.sin(3.3 * grid)).ravel()
    return ca.DM(sp.csc_matrix(sp.kronsum(line, line))) @ (x + floor) - 1 / (side + 1) ** 2


def bimatrix(x: ca.SX, size: int, seed: int) -> ca.SX:
    """A game with random positive losses. x holds the two mixed strategies, and then their values."""
    A, B = map(ca.DM, np.random.default_rng([size, seed]).uniform(1, 2, (2, size, size)))
    row, column, values = x[:size], x[size:-2], x[-2:]
    return ca.vertcat(A @ column - values[0], B.T @ row - values[1], ca.sum1(row) - 1, ca.sum1(column) - 1)


def cases(seed: int = 0) -> Iterator[tuple[str, str, Callable, list]]:
    """The family, the case's label, F and the start. The seed draws the games, and the further starts."""
    random = np.random.default_rng(seed)
    starts = [[0] * 4, [1] * 4, [100] * 4, [1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1], [1.25, 0, 0, 0.5]]
    for family, F in (("kojima_shindo", kojima), ("josephy", partial(kojima, josephy=True))):
        for index, start in enumerate([*starts, *random.uniform(0, 2, (4, 4))]):
            yield family, str(index), F, list(start)
    for start in (0, 0.5, 3):
        yield "billups", str(start), billups, [start]
    for start in (1, 10, 100):
        yield "cournot", str(start), cournot, list(start * random.uniform(0.5, 2, 5))
    for endowment in (0.5, 2):
        for start in (1, 10):
            F = partial(mathiesen, endowment=endowment)
            yield "mathiesen", f"{endowment}-{start}", F, list(start * random.uniform(0.5, 2, 3))
    for label in ("fixed", "elastic"):
        yield "transport", label, partial(transport, elastic=label == "elastic"), [0] * 6 + [1] * 5
    for side in (10, 30):
        yield "obstacle", str(side**2), partial(obstacle, side=side), [0] * side**2
    for size in (3, 5, 10, 20, 40):
        for game in range(8 * seed, 8 * seed + 8):
            yield "bimatrix", f"{size}-{game}", partial(bimatrix, size=size, seed=game), [1 / size] * 2 * size + [1, 1]


def problems() -> Iterator[tuple[str, mpec.Problem]]:
    for family, label, F, start in cases():
        x = ca.SX.sym("x", len(start))
        yield f"{family}-{label}", mpec.Problem(x, G=F(x), H=x, x0=start, lbx=0)
