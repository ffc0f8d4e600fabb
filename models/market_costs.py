"""Recover four generators' costs from the prices of their market, by gradient descent through its equilibrium.

Each offers at its cost plus a slope times its output, up to what it has available, and the price clears the demand.
An observer knows each hour's demand, outages and price. Run this file to fit the costs. That needs PyTorch.
"""

import casadi as ca
import numpy as np

import mpec_casadi as mpec

SLOPES, CAPACITIES = np.array([0.2, 0.3, 0.4, 0.6]), np.array([60.0, 50.0, 40.0, 60.0])
TRUE_COSTS = np.array([12.0, 18.0, 25.0, 31.0])


def build() -> mpec.Problem:
    output, price = ca.SX.sym("output", 4), ca.SX.sym("price")
    cost, available, demand = ca.SX.sym("cost", 4), ca.SX.sym("available", 4), ca.SX.sym("demand")
    return mpec.Problem(
        [price, output],
        p=[cost, available, demand],
        p0=[*TRUE_COSTS, *CAPACITIES, 100],
        h=ca.sum1(output) - (demand - 0.5 * price),
        G=cost + SLOPES * output - price,
        H=output,
        ubH=available,
    )


def fit(hours: int = 48, noise: float = 0.1) -> np.ndarray:
    import torch

    from mpec_casadi.torch import Layer

    market, rng = Layer(build()), np.random.default_rng(0)
    known = torch.tensor(np.c_[CAPACITIES * rng.uniform(0.3, 1, (hours, 4)), rng.uniform(20, 140, hours)])

    def prices(costs: torch.Tensor) -> torch.Tensor:
        return market(torch.cat([costs.expand(hours, 4), known], dim=1))[:, 0]

    observed = prices(torch.tensor(TRUE_COSTS)) + torch.tensor(rng.normal(0, noise, hours))
    costs = torch.full((4,), 20.0, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([costs], max_iter=30, tolerance_change=1e-6, line_search_fn="strong_wolfe")

    def error() -> torch.Tensor:
        optimiser.zero_grad()
        (loss := (prices(costs) - observed).square().mean()).backward()
        return loss

    optimiser.step(error)
    return costs.detach().numpy()


if __name__ == "__main__":
    print(f"true costs {TRUE_COSTS}, recovered {fit().round(2)}")
