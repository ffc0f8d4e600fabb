"""Bilevel choice of a linear support vector classifier's hyperparameters, from `size` samples.

The leader picks the penalty C and a bound on each feature's weight, to minimise the mean hinge loss over
three validation folds. Each fold's training problem, a convex QP, enters through its KKT conditions.
Units: none; the features are standardised, as is usual, and half of them are noise.

Feasible: each training QP is feasible and bounded below, so it has a KKT point for all hyperparameters.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (18, 180, 1500)
FOLDS = 3


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    features = round(0.8 * size**0.5)
    label = np.resize([1.0, -1.0], size)
    signal = rng.uniform(0.5, 1.5, features) * (np.arange(features) % 2 == 0)
    data = rng.normal(size=(size, features)) + np.outer(label, signal / np.linalg.norm(signal))
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    signed = label[:, None] * np.c_[data, np.ones(size)]

    penalty, bound = ca.SX.sym("C"), ca.SX.sym("bound", features)
    blocks = [(penalty, 1e-3, 1e3, 1.0), (bound, 0.0, 10.0, 1.0)]  # symbol, lower, upper, start
    f, equalities, hinges, G, H = ca.SX(0), [], [], [], []
    for fold in range(FOLDS):
        held = np.arange(size) % FOLDS == fold
        train, test = ca.DM(signed[~held]), ca.DM(signed[held])
        w, offset, loss = ca.SX.sym("w", features), ca.SX.sym("offset"), ca.SX.sym("loss", test.size1())
        alpha, slack = ca.SX.sym("alpha", train.size1()), ca.SX.sym("slack", train.size1())
        above, below = ca.SX.sym("above", features), ca.SX.sym("below", features)
        model, paired = ca.vertcat(w, offset), ca.vertcat(alpha, slack, above, below)
        blocks += [(model, -np.inf, np.inf, 0.0), (paired, 0.0, np.inf, 0.0), (loss, 0.0, np.inf, 1.0)]
        equalities.append(ca.vertcat(w + above - below, 0) - train.T @ alpha)
        hinges.append(loss + test @ model - 1)
        G += [train @ model - 1 + slack, penalty - alpha, bound - w, bound + w]
        H.append(paired)
        f += ca.sum1(loss) / size

    symbols, *columns = zip(*blocks, strict=True)
    lbx, ubx, x0 = (np.repeat(column, [s.numel() for s in symbols]) for column in columns)
    g = ca.vertcat(*equalities, *hinges)
    return mpec.Problem(
        x=ca.vertcat(*symbols),
        f=f,
        g=g,
        lbg=np.zeros(g.numel()),
        ubg=np.r_[np.zeros(g.numel() - size), np.full(size, np.inf)],
        G=ca.vertcat(*G),
        H=ca.vertcat(*H),
        lbx=lbx,
        ubx=ubx,
        x0=x0,
    )
