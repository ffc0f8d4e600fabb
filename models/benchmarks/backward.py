"""The time of a layer's backward pass with 10 parameters and with 1,000, on models of one size. It needs PyTorch."""

import time

import casadi as ca
import numpy as np
import torch
from problems import cart

import mpec_casadi as mpec
from mpec_casadi.torch import Layer


def targets(count: int) -> mpec.Problem:
    """A cart of 4,000 variables. Each parameter is its target over a part of the horizon."""
    problem, p = cart(1000), ca.SX.sym("target", count - 2)
    pull = ca.dot(problem.x[:1000], p[np.arange(1000) % (count - 2)])
    return problem.replace(f=problem.f - pull, p=[problem.p, p], p0=np.r_[0.5, 0, 1 + np.cos(np.arange(count - 2))])


def features(count: int) -> mpec.Problem:
    """A market of 50 producers. Each one's cost depends on every parameter."""
    output, p = ca.SX.sym("output", 50), ca.SX.sym("weight", count)
    cost = ca.DM(np.random.default_rng(0).normal(size=(50, count)) / count**0.5) @ p
    return mpec.Problem(output, p=p, p0=1, G=cost + output + 0.02 * ca.sum1(output) - 1, H=output)


def seconds(problem: mpec.Problem) -> float:
    loss, times = Layer(problem)(torch.tensor(problem.p0, requires_grad=True)).square().sum(), []
    for _ in range(20):
        start = time.perf_counter()
        loss.backward(retain_graph=True)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


if __name__ == "__main__":
    for build in (targets, features):
        few, many = seconds(build(10)), seconds(build(1000))
        print(f"{build.__name__:9} {1e3 * few:.1f} ms and {1e3 * many:.1f} ms, ratio {many / few:.2f}")
