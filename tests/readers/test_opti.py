import casadi as ca
import numpy as np
import pytest

import mpec_casadi as mpec


def test_parameters_bounds_starts_and_the_optis_own_expressions():
    opti = ca.Opti()
    X, only_in_pair, unused = opti.variable(2, 2), opti.variable(), opti.variable()
    target, cap, _never_set = opti.parameter(2, 2), opti.parameter(), opti.parameter()
    opti.minimize(ca.sumsqr(X - target))
    opti.subject_to(opti.bounded(0, X[1, 1], cap))
    opti.set_value(target, np.array([[1, 2], [3, 9]]))
    opti.set_value(cap, 4)
    opti.set_initial(X, np.array([[5, 6], [7, 8]]))
    opti.set_initial(unused, 11)
    problem = mpec.from_opti(opti, only_in_pair - X[0, 1], only_in_pair, ubH=cap)
    assert list(problem.x0) == [5, 7, 6, 8, 0, 11]
    result = mpec.solve(problem)
    np.testing.assert_allclose(result.value(X), [[1, 2], [3, 4]])
    assert (result.value(only_in_pair * cap), result.value(unused), result.value(opti.f)) == pytest.approx((8, 11, 25))
    assert result.lam_g == pytest.approx([10])
    assert mpec.solve(problem, p=[1, 3, 2, 9, 1.5]).value(only_in_pair) == pytest.approx(1.5)


def test_an_opti_with_nothing_but_a_pair_and_a_parameter_without_value():
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    problem = mpec.from_opti(opti, G=x - p, H=x)
    assert mpec.solve(problem, p=3).x == pytest.approx([3])
    with pytest.raises(mpec.MpecError, match="parameters have no value"):
        mpec.solve(problem)


def test_bad_input():
    opti, conic = ca.Opti(), ca.Opti("conic")
    x, S = opti.variable(), conic.variable(2, 2, "symmetric")
    conic.subject_to(S >= 0)
    for call, words in [
        (lambda: mpec.from_opti("opti"), "must be a casadi.Opti"),
        (lambda: mpec.from_opti(ca.Opti()), "no variable"),
        (lambda: mpec.from_opti(opti, x), "G has 1 entries and H has 0"),
        (lambda: mpec.from_opti(opti, x, ca.SX.sym("y")), "H is SX"),
        (lambda: mpec.from_opti(opti, x, ca.Opti().variable()), "H has free symbols"),
        (lambda: mpec.from_opti(conic), "semidefinite"),
    ]:
        with pytest.raises(mpec.MpecError, match=words):
            call()
