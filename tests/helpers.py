"""Known problems, and a check of optimality that shares no code with the package."""

from pathlib import Path

import casadi as ca
import numpy as np
from hypothesis import HealthCheck, given, settings, strategies

import mpec_casadi as mpec

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"

MINIMISERS = {
    "2.1": [0, 0],
    "2.2": [0, 0, 0, 0],
    "2.3": [0, 0],
    "2.4": [0, 0, 0],
    "5.1": [0, 1],
    "5.2": [0, 0, 0],
    "5.3": [2, 0],
}


def example(number):
    return mpec.read(MODELS / "paper" / f"example_{number.replace('.', '_')}.py")


def corner(kind=ca.SX, **changes):
    """The point of the two half-axes nearest to (2, 1), which is (2, 0)."""
    x = kind.sym("x", 2)
    return mpec.Problem(**{"x": x, "f": ca.sumsqr(x - ca.DM([2, 1])), "G": x[0], "H": x[1], "x0": [1, 0.5]} | changes)


def every_part(kind=ca.SX):
    """Each kind of bound, row and pair, in blocks that separate. Returns the problem and its one solution."""
    x, p = kind.sym("x", 12), kind.sym("p")
    target = ca.DM([3, -3, 0, 5, -5, 0, 0, 0, 0, 0, 0, 0])
    problem = mpec.Problem(
        x=x,
        p=p,
        p0=2,
        f=-ca.sumsqr(x - target) - 0.1 * ca.exp(x[3]),
        sense="max",
        lbx=[-ca.inf, -1, 4] + [-ca.inf] * 9,
        ubx=ca.vertcat(p, 7, 4, ca.DM.inf(9)),
        g=[x[3] ** 3, x[4], x[5] + x[6]],
        lbg=[-8, -1, 3],
        ubg=[8, ca.inf, 3],
        h=x[5] - 2 * x[6],
        G=[x[7] + p, x[8] - 5, x[9] - 0.5, x[10] - 3, x[11] - 6],
        H=x[7:],
        lbH=[1, -ca.inf, 0, 0, -ca.inf],
        ubH=[ca.inf, 2, 1, 1, ca.inf],
    )
    return problem, np.array([2, -1, 4, 2, -1, 2, 1, 1, 2, 0.5, 1, 6])


def cart(horizon):
    """A cart that presses on a soft wall, from the state p."""
    q, v, push, contact = (ca.SX.sym(name, horizon) for name in ("q", "v", "push", "contact"))
    start = ca.SX.sym("start", 2)
    motion = [q - ca.vertcat(start[0], q[:-1]) - 0.1 * v, v - ca.vertcat(start[1], v[:-1]) - 0.1 * (push + contact)]
    cost = ca.sumsqr(q + 0.2) + 0.1 * ca.sumsqr(v) + 0.1 * ca.sumsqr(push)
    return mpec.Problem(x=[q, v, push, contact], f=cost, h=motion, G=contact / 20 + q, H=contact, p=start, p0=[0.5, 0])


def random_linear(seed, pairs=3, quadratic=False):
    """A problem with integer data for which x = 0 is feasible, with every pair biactive and every row active."""
    rng = np.random.default_rng(seed)
    n, rows = 2 * pairs - int(rng.integers(0, 2)), int(rng.integers(0, 4))
    A, B, C = (rng.integers(-2, 3, (count, n)).astype(float) for count in (rows, pairs, pairs))
    cost = B.T @ rng.integers(-1, 3, pairs) + C.T @ rng.integers(-1, 3, pairs) - A.T @ rng.integers(0, 2, rows)
    cost[0] += rng.random() < 0.15
    if seed % 10 == 9:  # x[0] is then free to lower the cost
        A[:, 0] = B[:, 0] = C[:, 0] = 0
    x = ca.SX.sym("x", n)
    f = ca.dot(ca.DM(cost), x) + (0.5 * ca.sumsqr(x) if quadratic else 0)
    g = ca.DM(A) @ x if rows else None
    return mpec.Problem(x=x, f=f, g=g, G=ca.DM(B) @ x, H=ca.DM(C) @ x), cost, A, B, C


def assert_optimality(problem, result, tolerance=1e-6):
    """The result's point is feasible, and its multipliers satisfy the conditions of the class that it claims."""
    kind = type(problem.x)
    parts = [problem.x, problem.g, problem.h, problem.G, problem.H]
    weights = [result.lam_x, result.lam_g, result.lam_h, -result.u, -result.v]
    f = -problem.f if problem.sense == "max" else problem.f
    lagrangian = f + ca.dot(ca.vcat(parts), ca.DM(np.concatenate(weights)))
    bounds = [kind(getattr(problem, name)) for name in ("lbx", "ubx", "lbg", "ubg", "lbH", "ubH")]
    outputs = [ca.gradient(lagrangian, problem.x), ca.gradient(f, problem.x), problem.f, *parts, *bounds]
    values = ca.Function("check", [problem.x, problem.p], outputs)(result.x, result.p)
    residual, gradient, objective, x, g, h, G, H, lbx, ubx, lbg, ubg, lbH, ubH = (v.full().ravel() for v in values)
    np.testing.assert_allclose(result.objective, objective[0], atol=1e-12)
    assert np.abs(residual).max() <= 10 * tolerance * max(1, np.abs(gradient).max())
    assert np.abs(np.r_[0, h, H - np.clip(H - G, lbH, ubH)]).max() <= tolerance
    for value, lower, upper, multiplier in ((x, lbx, ubx, result.lam_x), (g, lbg, ubg, result.lam_g)):
        assert (value >= lower - tolerance).all()
        assert (value <= upper + tolerance).all()
        assert (value - lower)[multiplier < -tolerance].max(initial=0) <= 10 * tolerance
        assert (upper - value)[multiplier > tolerance].max(initial=0) <= 10 * tolerance
    at_bound = np.minimum(H - lbH, ubH - H) <= 10 * tolerance
    assert np.abs(result.v[~at_bound]).max(initial=0) <= tolerance
    assert np.abs(result.u[np.abs(G) > 10 * tolerance]).max(initial=0) <= tolerance
    both = at_bound & (np.abs(G) <= 10 * tolerance) & (lbH < ubH)
    u, v = (np.where(H - lbH < ubH - H, side, -side)[both] for side in (result.u, result.v))
    strong = np.minimum(u, v) >= -tolerance
    holds = {"S": strong, "M": strong | (np.minimum(abs(u), abs(v)) <= tolerance), "C": u * v >= -tolerance}
    assert holds[result.stationarity].all()


def finite_differences(function, point, step=1e-6):
    columns = [(function(point + step * e) - function(point - step * e)) / (2 * step) for e in np.eye(len(point))]
    return np.array(columns).T


def rigid_cart(horizon):
    """The same cart at a rigid wall, where pairs are biactive at each touch."""
    problem = cart(horizon)
    return problem.replace(G=problem.x[:horizon])


def orbit(steps):
    angles = np.linspace(0, 7, steps)
    return np.c_[0.4 + 0.5 * np.cos(angles), -0.5 * np.sin(angles)]


def in_other_units(problem, rng, decades):
    """The same problem with each variable, row and side of a pair, and f, in a random unit, and all in a new order.

    Returns it with the way back: a function from its points to the original's.
    """
    sizes = [part.numel() for part in (problem.x, problem.g, problem.h, problem.G)]
    of_x, of_g, of_h, of_G, of_H, of_f = (10 ** rng.uniform(-decades, decades, size) for size in (*sizes, sizes[-1], 1))
    x_order, g_order, h_order, pair_order = map(rng.permutation, sizes)
    x = ca.SX.sym("x", sizes[0])
    parts = [problem.f, problem.g, problem.h, problem.G, problem.H]
    f, g, h, G, H = ca.substitute(parts, [problem.x], [x[np.argsort(x_order).tolist()] / of_x])

    def rows(values, units, order):
        return (values * units)[order.tolist()] if order.size else None

    changed = mpec.Problem(
        x=x,
        f=f * of_f,
        sense=problem.sense,
        g=rows(g, of_g, g_order),
        h=rows(h, of_h, h_order),
        G=rows(G, of_G, pair_order),
        H=rows(H, of_H, pair_order),
        **{name: rows(getattr(problem, name), of_x, x_order) for name in ("x0", "lbx", "ubx")},
        **{name: rows(getattr(problem, name), of_g, g_order) for name in ("lbg", "ubg")},
        **{name: rows(getattr(problem, name), of_H, pair_order) for name in ("lbH", "ubH")},
    )
    return changed, lambda point: point[np.argsort(x_order)] / of_x


def seeded(examples):
    """A property test over a generator of random numbers, the same on every run."""

    def decorate(test):
        generators = strategies.integers(0, 2**32).map(np.random.default_rng)
        return settings(
            max_examples=examples,
            derandomize=True,
            database=None,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )(given(rng=generators)(test))

    return decorate


def with_idle_pair(x, f, **parts):
    """A problem in x with one more pair, whose two variables come last and add 0 to the least f."""
    y, z = ca.SX.sym("y"), ca.SX.sym("z")
    for name, default in (("lbx", -np.inf), ("ubx", np.inf), ("x0", 0.0)):
        if name in parts:
            parts[name] = np.r_[np.broadcast_to(parts[name], x.numel()), default, default]
    return mpec.Problem(x=ca.vertcat(x, y, z), f=f + (y - 1) ** 2 + z, G=y, H=z, **parts)


def leader_over_lcp(rng):
    """A convex objective over a monotone follower, so that it is feasible and bounded."""
    leaders, pairs = rng.integers(1, 4, 2)
    u, y = ca.SX.sym("u", leaders), ca.SX.sym("y", pairs)
    root, x = rng.normal(size=(pairs, pairs)), ca.vertcat(u, y)
    G = ca.DM(root @ root.T + np.eye(pairs)) @ y + ca.DM(rng.normal(size=(pairs, leaders))) @ u + rng.normal(size=pairs)
    f = ca.sumsqr(rng.uniform(0.3, 3, x.numel()) * (x - rng.normal(size=x.numel()))) + 0.1 * ca.sum1(u**4)
    return mpec.Problem(x=x, f=f, g=ca.sum1(u), ubg=rng.uniform(0.5, 2), G=G, H=y, lbx=-5, ubx=50)
