import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import MODELS, corner

import mpec_casadi as mpec
import mpec_casadi.pyomo
from mpec_casadi import Follower

pytestmark = pytest.mark.filterwarnings("error::mpec_casadi.ConvexityWarning")
x, y, z = ca.SX.sym("x"), ca.SX.sym("y"), ca.SX.sym("z", 2)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_a_leader_and_two_maximising_followers(kind):
    lead, a, b, demand = (kind.sym(name) for name in ("lead", "a", "b", "demand"))
    margin = demand - lead - a - b
    followers = [Follower(own, f=margin * own, sense="max", lbx=0) for own in (a, b)]
    problem = mpec.bilevel(lead, f=margin * lead, sense="max", lbx=0, p=demand, p0=12, followers=followers)
    result = mpec.solve(problem)
    np.testing.assert_allclose(result.x, [6, 2, 2], atol=1e-7)
    assert [check.optimal for check in mpec.check_followers(result, starts=2)] == [True, True]


@pytest.mark.parametrize(
    ("limits", "answer"),
    [
        ({"g": z[0] + z[1] - x}, [0, 1]),
        ({"g": z[0] + z[1], "lbg": 7, "ubg": 9}, [3, 4]),
        ({"g": z[0] + z[1], "lbg": 3, "ubg": 3}, [1, 2]),
        ({"g": z[0] + z[1], "lbg": 7 * x}, [3, 4]),
        ({"h": z[0] - z[1]}, [2.5, 2.5]),
        ({"ubx": x}, [1, 1]),
        ({"lbx": [4, 0], "ubx": [5, 1]}, [4, 1]),
        ({"g": ca.sumsqr(z) - 13 / 4}, [1, 1.5]),
    ],
)
def test_each_kind_of_limit(limits, answer):
    follower = Follower(z, f=ca.sumsqr(z - ca.DM([2, 3])), **limits)
    result = mpec.solve(mpec.bilevel(x, f=ca.sum1(z), lbx=1, ubx=1, followers=follower))
    assert result.success
    assert mpec.check_followers(result, starts=1)[0].optimal
    np.testing.assert_allclose(result.value(z), answer, atol=1e-6)


def test_a_variational_inequality():
    F = ca.DM([[1, 2], [-2, 1]]) @ z - ca.DM([4, 1])
    result = mpec.solve(mpec.variational_inequality(z, F, lbx=0, g=z[0] + z[1] - 1))
    slope, point = result.value(F), result.value(z)
    assert result.success
    assert min(slope @ (np.array(c) - point) for c in ([0, 0], [1, 0], [0, 1])) >= -1e-7
    assert mpec.check_followers(result, starts=1)[0].optimal


@pytest.mark.parametrize(
    "parts",
    [{"f": -(y**2)}, {"f": y**2, "sense": "max"}, {"f": x * y**2}, {"f": y, "g": 1 - y**2}, {"f": y, "h": y**2 - 1}],
)
def test_a_doubtful_follower_warns(parts):
    with pytest.warns(mpec.ConvexityWarning, match="rival is not provably convex"):
        mpec.bilevel(x, f=x**2, followers=Follower(y, name="rival", **parts))


def test_the_check_finds_a_follower_that_could_do_better():
    with pytest.warns(mpec.ConvexityWarning):
        problem = mpec.bilevel(x, f=x**2 + y**2, followers=Follower(y, f=-((y - x) ** 2), lbx=-1, ubx=2))
    (check,) = mpec.check_followers(mpec.solve(problem, "lm"))
    assert check.optimal is False
    assert (check.objective, check.best) == pytest.approx((0, -4), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mpec.bilevel(x, followers=[]), "followers must be"),
        (lambda: mpec.bilevel(x, followers=Follower(y)), "needs either f"),
        (lambda: mpec.bilevel(x, followers=Follower(y, f=y * z[0])), "symbols of no player"),
        (lambda: mpec.bilevel(x, followers=Follower(x, f=x)), "x"),
        (lambda: mpec.bilevel(x, followers=Follower(y, f=y, lbx=2, ubx=1)), "Uncross"),
        (lambda: mpec.variational_inequality(z, y), "1 entries but needs 2"),
        (lambda: mpec.variational_inequality(z, z, lb=0), "no argument 'lb'"),
        (lambda: mpec.check_followers(mpec.solve(corner())), "from bilevel"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        call()


def market():
    model = pyo.ConcreteModel()
    model.lead, model.rival = pyo.Var(bounds=(0, None)), pyo.Block([1, 2])
    model.demand = pyo.Param(initialize=12, mutable=True)
    for block in model.rival.values():
        block.made = pyo.Var(bounds=(0, None))
    margin = model.demand - model.lead - sum(block.made for block in model.rival.values())
    model.profit = pyo.Objective(expr=margin * model.lead, sense=pyo.maximize)
    for block in model.rival.values():
        block.profit = pyo.Objective(expr=margin * block.made, sense=pyo.maximize)
    model.rival[2].capacity = pyo.Constraint(expr=model.rival[2].made <= 1)
    return model


def test_pyomo_blocks_as_followers():
    model = market()
    result = mpec.solve(mpec.from_pyomo(model, followers=[model.rival], parameters=[model.demand]))
    found = [result.value(v) for v in (model.lead, model.rival[1].made, model.rival[2].made)]
    assert found == pytest.approx([5.5, 2.75, 1])
    assert [check.name for check in mpec.check_followers(result, starts=1) if check.optimal] == ["rival[1]", "rival[2]"]
    assert result.sensitivity().dx_dp[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize(("followers", "cause"), [(None, "followers="), ("lead", "no active Block")])
def test_bad_pyomo_followers(followers, cause):
    with pytest.raises(mpec.MpecError, match=cause):
        mpec.from_pyomo(market(), followers=followers)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_duals_are_the_rates_of_the_followers_objective(sense, kind):
    lead, w, rows, balance, shift = (kind.sym(name, size) for name, size in zip("awrbs", (1, 5, 4, 1, 5), strict=True))
    f = ca.sumsqr(w - ca.DM([3, -3, 2, 5, 1])) * (1 if sense == "min" else -1)
    limits = {"lbg": [-9, -1, 1, lead + 6], "ubg": [1, 9, 1, np.inf]}
    names = {"h": ["balance"]}
    follower = Follower(
        w,
        f=f,
        sense=sense,
        g=w[:4] - shift[:4],
        h=w[4] - shift[4],
        names=names,
        duals={"g": rows, "balance": balance},
        **limits,
    )
    solver = mpec.Solver(mpec.bilevel(lead, f=lead**2, p=shift, p0=0, followers=follower))
    result = solver.solve()
    rates = [(solver.solve(p=1e-6 * step).value(f) - result.value(f)) / 1e-6 for step in np.eye(5)]
    assert result.value(ca.vertcat(rows, balance)) == pytest.approx(rates, abs=1e-4)
    assert "follower[0].dual[balance]" in result.names["x"]


def test_a_bidder_who_is_paid_the_clearing_price():
    result = mpec.solve(mpec.read(MODELS / "price_maker.py"), "global")
    assert result.proven
    found = dict(zip(result.names["x"], result.x, strict=True))
    assert (result.objective, found["sold"], found["market.dual[balance]"]) == pytest.approx((560, 20, 30))


def auction():
    m = pyo.ConcreteModel()
    m.market, m.price = pyo.Block(), pyo.Var(["day"])
    m.market.sold, m.market.rival = pyo.Var(bounds=(0, None)), pyo.Var([5, 10, 30], bounds=(0, 40))
    m.lots = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 6))
    m.market.offer = pyo.Constraint(expr=m.market.sold <= 15 * m.lots)
    m.market.balance = pyo.Constraint(["day"], rule=lambda b, _: b.sold + sum(b.rival.values()) == 100)
    m.market.cost = pyo.Objective(expr=2 * m.market.sold + sum(cost * v for cost, v in m.market.rival.items()))
    m.profit = pyo.Objective(expr=(m.price["day"] - 2) * m.market.sold, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("by_name", [False, True])
def test_the_pyomo_solver_loads_a_followers_values_and_duals(by_name):
    m = auction()
    m.dual, m.rc, m.market.dual = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    duals = {"market.balance": "price"} if by_name else {m.market.balance: m.price}
    results = pyo.SolverFactory("mpec_casadi").solve(m, followers=[m.market], duals=duals)
    assert pyo.check_optimal_termination(results)
    assert (m.lots.value, m.price["day"].value, m.market.rival[5].value) == pytest.approx((4, 10, 40))
    assert (m.dual[m.market.balance["day"]], m.market.dual[m.market.offer]) == pytest.approx((10, -8))
    assert (m.rc[m.market.rival[5]], m.rc[m.market.rival[30]]) == pytest.approx((-5, 20))
    assert results.problem.upper_bound == pytest.approx(480)


def test_bad_duals_and_integer_followers():
    m = auction()
    for duals, cause in [
        ({m.market.balance: m.lots}, "same index"),
        ({"profit": "lots"}, "a Constraint"),
        ({m.market.offer: m.market.sold}, "outside the followers"),
    ]:
        with pytest.raises(mpec.MpecError, match=cause):
            mpec.from_pyomo(m, followers=m.market, duals=duals)
    m.market.sold.domain = pyo.Integers
    with pytest.raises(mpec.MpecError, match=r"market\.sold is an integer variable of the follower market"):
        mpec.from_pyomo(m, followers=m.market)
    with pytest.raises(mpec.MpecError, match=r"rival\[0\] is an integer variable of the follower"):
        mpec.bilevel(x, integer=y, followers=Follower(y, f=y**2, name="rival"))
    with pytest.raises(mpec.MpecError, match="Did you mean 'balance'"):
        mpec.bilevel(x, followers=Follower(y, f=y**2, h=y, names={"h": ["balance"]}, duals={"ballance": z[0]}))
