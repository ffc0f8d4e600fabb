"""A long-only mean-variance portfolio that holds few of `size` assets, with a five-factor risk model.

Each holding is complementary to an indicator in [0, 1] that the asset is left out, and the indicators must
sum to at least the number that cannot be held. Units: $; the objective is minus the certainty-equivalent
return, in $ a year.

Feasible: spread the budget evenly over any permitted number of assets, and set the others' indicators to 1.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SIZES = (50, 500, 4000)
BUDGET = 1e7  # $
RISK_AVERSION = 4.0
FACTOR_VOLATILITY = np.array([0.16, 0.08, 0.06, 0.05, 0.04])


def build(size: int, seed: int = 0) -> mpec.Problem:
    rng = np.random.default_rng(seed)
    held, factors = round(0.8 * size**0.5), FACTOR_VOLATILITY.size
    loading = np.c_[rng.normal(1, 0.3, size), rng.normal(0, 0.7, (size, factors - 1))]
    own_volatility = rng.uniform(0.15, 0.45, size)
    mean_return = 0.02 + loading @ (0.3 * FACTOR_VOLATILITY) + rng.normal(0, 0.01, size)

    holding, left_out = ca.SX.sym("holding", size), ca.SX.sym("left_out", size)
    exposure = ca.SX.sym("exposure", factors)
    variance = ca.sumsqr(FACTOR_VOLATILITY * exposure) + ca.sumsqr(own_volatility * holding)
    even, free = np.full(size, BUDGET / size), np.full(factors, np.inf)
    return mpec.Problem(
        x=ca.vertcat(holding, left_out, exposure),
        f=RISK_AVERSION / (2 * BUDGET) * variance - ca.dot(mean_return, holding),
        g=ca.vertcat(exposure - ca.DM(loading.T) @ holding, ca.sum1(holding), ca.sum1(left_out)),
        lbg=np.r_[np.zeros(factors), BUDGET, size - held],
        ubg=np.r_[np.zeros(factors), BUDGET, np.inf],
        G=left_out,
        H=holding,
        lbx=np.r_[np.zeros(2 * size), -free],
        ubx=np.r_[np.full(size, 2 * BUDGET / held), np.ones(size), free],
        x0=np.r_[even, np.full(size, 1 - held / size), loading.T @ even],
    )
