"""Scripts that were written for another solver."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pyomo.version
import pytest
from pyomo.repn.beta.matrix import compile_block_linear_constraints

import mpec_casadi as mpec
import mpec_casadi.pyomo
from mpec_casadi._backends.ipopt_options import from_ipopt
from mpec_casadi._cli.main import main


def small():
    m = pyo.ConcreteModel()
    m.v = pyo.Var([0, 1], bounds=(0, None))
    m.cost, m.row = pyo.Objective(expr=m.v[0] + m.v[1]), pyo.Constraint(expr=m.v[0] + 2 * m.v[1] >= 4)
    return m


def test_ipopts_options_are_mapped_or_ignored_with_one_warning(tmp_path, capfd):
    given = {"tol": "1e-7", "constr_viol_tol": 1e-8, "max_iter": 3e3, "max_cpu_time": 9, "time_limit": 5}
    assert from_ipopt(given) == ({"tolerance": 1e-8, "max_iterations": 3000, "time_limit": 5}, "")
    idle = {"linear_solver": "ma57", "ma57_pivtol": 1e-5, "OF_mu_init": 1, "output_file": str(tmp_path / "log")}
    with pytest.warns(UserWarning, match=", ".join(sorted(idle))) as caught:
        results = pyo.SolverFactory("mpec_casadi").solve(small(), options=idle | {"max_iter": 1})
    assert (len(caught), results.solver.termination_condition) == (1, pyo.TerminationCondition.maxIterations)
    assert (list(tmp_path.iterdir()), capfd.readouterr().err) == ([], "")
    for options, words in (({"mu_strategi": 1}, "no option 'mu_strategi'"), ({"tol": "small"}, "tol must be")):
        with pytest.raises(mpec.MpecError, match=words):
            pyo.SolverFactory("mpec_casadi").solve(small(), options=options)


def test_ipopts_options_in_the_ampl_protocol(tmp_path, capsys):
    small().write(str(tmp_path / "m.nl"))
    assert main([str(tmp_path / "m"), "-AMPL", "max_iter=1", "halt_on_ampl_error=yes"]) == 0
    assert "ignored: halt_on_ampl_error" in capsys.readouterr().err
    assert "objno 0 400" in (tmp_path / "m.sol").read_text()


def test_an_external_function_of_constants_is_a_number():
    m = small()
    m.size, m.scaled = pyo.Param(initialize=3, mutable=True), pyo.ExternalFunction(lambda a, word: a * len(word))
    m.more = pyo.Constraint(expr=m.v[0] >= m.scaled(m.size + 1, "ab"))
    assert mpec.solve(mpec.from_pyomo(m)).objective == pytest.approx(8)
    with pytest.raises(mpec.MpecError, match="scaled has no graph"):
        mpec.from_pyomo(m, parameters=[m.size])


def test_compiled_rows_are_read_and_a_kernel_model_is_named():
    compile_block_linear_constraints(m := small(), "rows")
    assert mpec.solve(mpec.from_pyomo(m)).x == pytest.approx([0, 2])
    with pytest.raises(mpec.MpecError, match=r"pyomo\.kernel"):
        pyo.SolverFactory("mpec_casadi").solve(pmo.block())


@pytest.mark.skipif(pyomo.version.version_info < (6, 11), reason="it uses Pyomo's new interface")
def test_a_proof_is_called_one_and_only_a_feasible_objective_is_an_incumbent():
    solver, m = mpec_casadi.pyomo.MpecCasadi(), small()
    m.cap = pyo.Constraint(expr=m.v[0] + m.v[1] <= 1)
    results = solver.solve(m, raise_exception_on_nonoptimal_result=False)
    assert (results.termination_condition.name, results.incumbent_objective) == ("provenInfeasible", None)
    m.cap.deactivate()
    assert solver.solve(m).incumbent_objective == pytest.approx(2)
    m.cost.deactivate()
    assert solver.solve(m).incumbent_objective is None
