"""Tune the weight of a lasso, so that what it learns from some samples predicts the others best.

Only three of the eight features matter. The samples are made up, from a fixed seed.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

TRUE = np.array([3, 0, -2, 0, 0, 1, 0, 0])
_rng = np.random.default_rng(1)
FEATURES = _rng.normal(size=(60, TRUE.size))
TARGETS = FEATURES @ TRUE + _rng.normal(size=60)
TRAINING, VALIDATION = slice(0, 20), slice(20, None)


def build() -> mpec.Problem:
    weight, w = ca.SX.sym("weight"), ca.SX.sym("w", TRUE.size)

    def error(samples: slice) -> ca.SX:
        return ca.sumsqr(ca.DM(FEATURES[samples]) @ w - TARGETS[samples]) / (2 * TARGETS[samples].size)

    lasso = mpec.Follower(w, f=error(TRAINING) + weight * ca.norm_1(w), name="w")
    return mpec.bilevel(weight, f=error(VALIDATION), lbx=0, ubx=5, x0=1, names={"x": ["weight"]}, followers=lasso)
