import itertools

import casadi as ca
import numpy as np
import pytest
from helpers import cart, every_part, example, finite_differences

import mpec_casadi as mpec

VARIANTS = list(itertools.product("CMS", ["printed", "componentwise"], [False, True]))


def residual(system, w, p=()):
    return system.residual(w, list(p)).full().ravel()


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
@pytest.mark.parametrize(("kind", "form", "drop"), VARIANTS)
def test_jacobian_agrees_with_finite_differences(symbols, kind, form, drop):
    system = mpec.stationarity_system(every_part(symbols)[0], kind, form=form, drop_slacks=drop)
    for seed in range(3):
        w = np.random.default_rng(seed).normal(size=system.size)
        expected = finite_differences(lambda w: residual(system, w, [2]), w)
        np.testing.assert_allclose(system.jacobian(w, 2).full(), expected, atol=1e-6)


@pytest.mark.parametrize(("kind", "form", "drop"), VARIANTS)
def test_initial_solves_the_system_at_a_solution_and_multipliers_come_back(kind, form, drop):
    problem, solution = every_part()
    system = mpec.stationarity_system(problem, kind, form=form, drop_slacks=drop)
    w = system.initial(solution)
    assert (system.lower <= w).all()
    assert (w <= system.upper).all()
    assert np.abs(residual(system, w, [2])).max() < 1e-7
    result = mpec.solve(problem)
    for name, values in system.multipliers(w).items():
        np.testing.assert_allclose(values, getattr(result, name), atol=1e-7, err_msg=name)


def test_rows_are_those_of_the_paper():
    problem = example("2.1")
    values = {"x": [2, 3], "z1": 5, "z2": 7, "z3": 11, "lam": 13}
    shared = [13 * 5, 5 + 1, 7 * 11, 7 - 2, 11 - 3]
    C, M, S = (mpec.stationarity_system(problem, kind) for kind in "CMS")
    gradient = [1 - 13 - 17, -2 + 13 - 19]
    assert list(residual(C, C.pack(**values, u=17, v=19, y=23))) == [*gradient, *shared, 119, 209, 23 - 323]
    w = M.pack(**values, u=17, v=19, y1=23, y2=29, y3=31, y4=37)
    assert list(residual(M, w)) == [*gradient, *shared, 119, 209, -300, 31 * 37, 29 - 31 - 17, 29 - 37 - 19]
    w = S.pack(**values, alpha=17, beta=19, zeta=4)
    assert list(residual(S, w)) == [1 - 13 - (17 - 12), -2 + 13 - (19 - 8), *shared, 119, 209]
    assert list(C.lower) == [-np.inf] * 2 + [0] * 5 + [-np.inf] * 2


def test_dropping_slacks_gives_the_system_of_section_5():
    system = mpec.stationarity_system(example("2.1"), "C", drop_slacks=True)
    assert system.jacobian.size_out(0) == (8, 7)
    assert list(system.lower[system.blocks["x"]]) == [0, 0]
    assert not residual(system, system.pack(y=0.25, lam=1.5, u=-0.5, v=-0.5)).any()


def test_a_slack_stays_where_dropping_it_would_empty_the_box():
    x = ca.SX.sym("x", 2)
    system = mpec.stationarity_system(mpec.Problem(x=x, G=x[0], H=x[1], ubx=-1), "C", drop_slacks=True)
    assert (system.lower <= system.upper).all()
    assert system.unpack(0)["z2"].size == 1


@pytest.mark.parametrize("kind", "CMS")
def test_componentwise_normal_equations_grow_linearly(kind):
    def entries(horizon, form):
        J = ca.DM.ones(mpec.stationarity_system(cart(horizon), kind, form=form).jacobian.sparsity_out(0))
        return (J.T @ J).nnz()

    assert entries(80, "componentwise") < 2.1 * entries(40, "componentwise")
    assert entries(80, "printed") > 3 * entries(40, "printed")


def test_pack_and_unpack_are_inverses():
    system = mpec.stationarity_system(every_part()[0], "M")
    w = np.arange(system.size, dtype=float)
    np.testing.assert_array_equal(system.pack(**system.unpack(w)), w)
    with pytest.raises(mpec.MpecError, match="no block 'lambda'"):
        system.pack(**{"lambda": 1})
    with pytest.raises(mpec.MpecError, match="w has 2 entries"):
        system.unpack([1, 2])
    with pytest.raises(mpec.MpecError, match="kind='B'"):
        mpec.stationarity_system(system.problem, "B")


def test_functions_stand_alone(tmp_path):
    system = mpec.stationarity_system(every_part(ca.MX)[0], "S")
    w = np.linspace(0, 1, system.size)
    system.residual.save(str(tmp_path / "F.casadi"))
    np.testing.assert_array_equal(
        ca.Function.load(str(tmp_path / "F.casadi"))(w, 2).full().ravel(), residual(system, w, [2])
    )
    symbol = ca.MX.sym("w", system.size)
    inside = ca.Function("inside", [symbol], [ca.jacobian(system.residual(symbol, 2), symbol)])
    np.testing.assert_allclose(inside(w).full(), system.jacobian(w, 2).full(), atol=1e-12)
    generator = ca.CodeGenerator("system")
    generator.add(system.jacobian)
    assert "int S_jacobian(" in generator.dump()
