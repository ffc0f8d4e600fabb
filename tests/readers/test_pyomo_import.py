import io
import itertools
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import MODELS
from pyomo import dae, gdp
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements

import mpec_casadi as mpec
from mpec_casadi._cli.main import main
from mpec_casadi._readers.pyomo.expressions import Walker


def model():
    m = pyo.ConcreteModel()
    m.u, m.y = pyo.Var(initialize=0), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y >= m.u - 1))
    m.cost = pyo.Objective(expr=(m.u - 2) ** 2 + (m.y - 3) ** 2)
    return m


def solution(m, **keywords):
    result = mpec.solve(mpec.from_pyomo(m, **keywords))
    assert result.success, result
    return dict(zip(result.names["x"], result.x, strict=True))


def derivatives(problem, point):
    hessian, gradient = ca.hessian(problem.f, problem.x)
    return [v.full().squeeze() for v in ca.Function("d", [problem.x], [problem.f, gradient, hessian])(point)]


def random_tree(rng, leaves, depth, minmax):
    if depth == 0:
        return leaves[rng.integers(len(leaves))] * 1 if rng.random() < 0.8 else rng.normal() * leaves[0]
    a, b, c = (random_tree(rng, leaves, int(rng.integers(depth)), minmax) for _ in range(3))
    small, positive = pyo.tanh(a) / 2, 1 + b**2
    unary = (pyo.sin, pyo.cos, pyo.tan, pyo.sinh, pyo.cosh, pyo.asin, pyo.acos, pyo.atan, pyo.asinh, pyo.atanh, pyo.exp)
    choices = [
        *(lambda f=f: f(small) for f in unary),
        *(lambda f=f: f(1 + positive) for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh)),
        *(lambda f=f: f(a + 0.37) for f in (abs, pyo.floor, pyo.ceil)),
        *[lambda: a + b - 2.5 * c, lambda: a * b, lambda: a / positive, lambda: -a, lambda: a**3] * 3,
        lambda: positive**small,
        lambda: 2**small,
        lambda: pyo.Expr_if(leaves[0] + 0.01 <= a, b, c),
        lambda: pyo.Expr_if(pyo.inequality(-0.4, leaves[1], 0.4, strict=True), b, c),
        *([lambda: MaxExpression((a, b, c)), lambda: MinExpression((a, 0.3))] if minmax else []),
    ]
    return choices[rng.integers(len(choices))]()


@pytest.mark.parametrize("through_file", [False, True], ids=["direct", "nl"])
@pytest.mark.parametrize("seed", range(40))
def test_random_expressions_have_pyomos_value(seed, through_file, tmp_path):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda m, i: rng.normal())
    m.x[3].fix()
    m.gain = pyo.Param(initialize=1.5, mutable=True)
    m.shared = pyo.Expression(expr=m.x[0] * m.x[1] + 2 * m.x[2])
    leaves = [*m.x.values(), m.gain, m.shared]
    m.rows = pyo.Constraint(
        range(5), rule=lambda m, i: m.x[0] ** 2 + random_tree(rng, leaves, 4, not through_file) <= 9
    )
    m.cost = pyo.Objective(expr=m.shared + random_tree(rng, leaves, 4, not through_file))
    if through_file:
        m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    problem = mpec.read(tmp_path / "m.nl") if through_file else mpec.from_pyomo(m)
    function = ca.Function("values", [problem.x], [problem.f, problem.g - problem.ubg])
    assert sorted(problem.names["g"]) == [f"rows[{i}]" for i in range(5)]
    for point in (problem.x0, rng.normal(size=3)):
        for name, number in zip(problem.names["x"], point, strict=True):
            m.find_component(name).value = number
        expected = [pyo.value(m.cost), *(pyo.value(m.find_component(name).body) - 9 for name in problem.names["g"])]
        np.testing.assert_allclose(ca.vcat(function(point)).full().ravel(), expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("point", [-1.0, 0.0, 2.0])
def test_the_branch_not_taken_leaks_no_nan(point):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=point)
    m.risky = pyo.Expression(expr=m.x * pyo.log(m.x) + pyo.sqrt(m.x) + 1 / m.x + m.x**1.5)
    smooth = m.x**2 + m.x
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x > 0, pyo.Expr_if(m.risky <= 99, m.risky, pyo.acos(m.x)), smooth))
    taken = m.risky if point > 0 else smooth
    slope = differentiate(taken, wrt=m.x, mode="reverse_symbolic")
    expected = [pyo.value(taken), pyo.value(slope), differentiate(slope, wrt=m.x)]
    assert derivatives(mpec.from_pyomo(m), point) == pytest.approx(expected)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        (lambda y: (y >= 1, y >= 3), 3),
        (lambda y: (y <= 1, 2 * y <= 6), 1),
        (lambda y: (-y <= 4, y + 1 >= 0), -1),
        (lambda y: (pyo.inequality(0, y, 2), y - 5), 2),
        (lambda y: (pyo.inequality(0, y, 2), y - 1), 1),
        (lambda y: (pyo.inequality(0, y, 2), y + 5), 0),
        (lambda y: (pyo.inequality(-np.inf, y, 2), y + 5), -5),
        (lambda y: (3 * y == 6, y + 100), 2),
    ],
)
def test_forms_of_complements(sides, expected, swap):
    m = pyo.ConcreteModel()
    m.y = pyo.Var()
    m.pair = Complementarity(expr=list(sides(m.y))[:: -1 if swap else 1])
    assert solution(m) == pytest.approx({"y": expected}, abs=1e-8)


@pytest.mark.parametrize("name", ["standard_form", "simple_nonlinear", "simple_disjunction", "nl"])
def test_after_a_transformation(name):
    m = model()
    m.z = pyo.Var()
    m.ranged = Complementarity(expr=complements(pyo.inequality(0, m.z, 1), m.z - m.u))
    if name == "nl":  # it cannot take a ranged pair
        m.ranged.deactivate()
    pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    found = solution(m)
    assert (found["u"], found["y"], found.get("z", 1)) == pytest.approx((3, 2, 1))


@pytest.mark.parametrize(
    ("edit", "name"),
    [
        *itertools.product(["scale", "substitute", "rewrite"], ["standard_form", "simple_nonlinear", "nl"]),
        ("scale", None),
    ],
)
def test_a_pair_that_an_edit_left_behind_is_refused_by_name(edit, name):
    m = model()
    m.copy = pyo.Var()
    m.link = pyo.Constraint(expr=m.copy == m.u)
    if name:
        pyo.TransformationFactory(f"mpec.{name}").apply_to(m)
    if edit == "scale":
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor[m.y] = 10
        pyo.TransformationFactory("core.scale_model").apply_to(m)
    elif edit == "substitute":
        pyo.TransformationFactory("contrib.aggregate_vars").apply_to(m)
    else:
        m.pair.c.set_value(m.y + 2 * m.copy >= 1)
    with pytest.raises(mpec.MpecError, match="The pair pair no longer matches"):
        mpec.from_pyomo(m)


def test_scaling_that_leaves_the_pairs_variables_alone_is_solved():
    m = model()
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.pair.c] = m.scaling_factor[m.cost] = 10
    pyo.TransformationFactory("core.scale_model").apply_to(m)
    assert solution(m)["scaled_u"] == pytest.approx(3)


def test_blocks_references_and_deactivated_parts():
    m = model()

    def unit(b, i):
        b.inner = pyo.Block()
        b.inner.over = pyo.Var()
        b.inner.pair = Complementarity(expr=complements(b.inner.over >= 0, b.inner.over >= m.u - i))
        b.limit = pyo.Constraint(expr=b.inner.over <= 20)

    m.unit = pyo.Block([1, 5, 9], rule=unit)
    m.pairs, m.limits, m.alias = (
        pyo.Reference(m.unit[1].inner.pair),
        pyo.Reference(m.unit[1].limit),
        pyo.Reference(m.cost),
    )
    m.unit[9].deactivate()
    m.off = Complementarity([1], rule=lambda m, i: complements(m.u >= 9, m.y >= 9))
    m.off[1].deactivate()
    m.spare = pyo.Var(domain=pyo.Integers)
    m.other = pyo.Objective(expr=m.spare)
    m.other.deactivate()
    before = io.StringIO()
    m.pprint(before)
    problem = mpec.from_pyomo(m)
    assert problem.names["pairs"] == ("pair", "unit[1].inner.pair", "unit[5].inner.pair")
    assert sorted(problem.names["g"]) == ["unit[1].limit", "unit[5].limit"]
    assert solution(m) == pytest.approx({"u": 3, "y": 2, "unit[1].inner.over": 2, "unit[5].inner.over": 0}, abs=1e-8)
    m.pprint(after := io.StringIO())
    assert after.getvalue() == before.getvalue()


def test_fixed_variables_are_constants_and_still_count():
    m = model()
    m.y.fix(1)
    assert solution(m) == pytest.approx({"u": 2})
    m.u.fix(2)
    assert mpec.solve(mpec.from_pyomo(m)).success
    m.u.setub(1)
    result = mpec.solve(mpec.from_pyomo(m))
    assert result.status == "infeasible"
    assert "u by 1" in result.message


def test_units_and_discretised_dae():
    m, u = pyo.ConcreteModel(), pyo.units
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t, units=u.m)
    m.rate = dae.DerivativeVar(m.level)
    m.level[0].fix(1)

    def stage(b, t):
        b.short = pyo.Var()
        if t > 0:
            b.drain = pyo.Constraint(expr=m.rate[t] == b.short - u.convert(150 * u.cm, to_units=u.m))
            b.dry = Complementarity(expr=complements(m.level[t] >= 0, b.short >= 0))

    m.stage = pyo.Block(m.t, rule=stage)
    with pytest.raises(mpec.MpecError, match=r"rate\[0\] is an active DerivativeVar.*Discretise"):
        mpec.from_pyomo(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    found = solution(m)
    assert [found["level[0.5]"], found["level[1]"], found["stage[1].short"]] == pytest.approx([0.25, 0, 1], abs=1e-8)


def test_deep_and_shared_expressions():
    m = model()
    deep, doubled = m.u, m.y
    for _ in range(3 * sys.getrecursionlimit()):
        deep = 1 - deep if _ % 2 else -(deep - 1)
    for _ in range(200):  # 2²⁰⁰ leaves, if sharing were ignored
        doubled = pyo.sin(doubled) * pyo.cos(doubled)
    walker = Walker([])
    walker.convert(doubled)
    assert len(walker.tape._nodes) == 601
    m.cost.expr = (deep - 2) ** 2 + (m.y - 3) ** 2
    assert solution(m) == pytest.approx({"u": 3, "y": 2})


def test_chosen_parameters_reach_expressions_bounds_and_ranges():
    m = pyo.ConcreteModel()
    m.limit = pyo.Param(["cap", "top"], mutable=True, default=1)
    m.gain, m.target = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.target.fix(9)
    m.u, m.y = pyo.Var(bounds=(None, m.limit["top"])), pyo.Var()
    m.pair = Complementarity(expr=complements(pyo.inequality(0, m.y, m.limit["cap"]), m.y - m.gain * m.u))
    m.cost = pyo.Objective(expr=-((m.u - m.target) ** 2), sense=pyo.maximize)
    problem = mpec.from_pyomo(m, parameters=[m.limit, "target"])
    assert (problem.names["p"], list(problem.p0)) == (("limit[cap]", "limit[top]", "target"), [1, 1, 9])
    result = mpec.solve(problem, p=[5, 3, 4])
    assert (*result.x, result.objective) == pytest.approx((3, 5, -1))
    assert result.value(m.cost + m.gain) == pytest.approx(1)
    assert result.value(m.limit) == pytest.approx([5, 3])
    assert mpec.solve(pickle.loads(pickle.dumps(problem)), p=[5, 3, 2]).x == pytest.approx([2, 4])


def add(m, **components):
    for name, component in components.items():
        m.add_component(name, component)
    return m


def even(m):
    m.u.domain = pyo.RangeSet(0, 8, 2)


def sos(m):
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.culprit = pyo.SOSConstraint(var=m.z, sos=3)


def logical(m):
    m.b = pyo.BooleanVar()
    m.culprit = pyo.LogicalConstraint(expr=~m.b)


def external(m):
    m.culprit = pyo.ExternalFunction(lambda u: u)
    m.row = pyo.Constraint(expr=m.culprit(m.u) <= 1)


def no_value(m):
    m.culprit = pyo.Param(mutable=True)
    m.row = pyo.Constraint(expr=m.culprit * m.u <= 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (even, "In u: its domain is neither"),
        (sos, "culprit: it is an ordered set of type 3"),
        (logical, "culprit is an active LogicalConstraint"),
        (external, "In row: the external function culprit"),
        (no_value, "In row: culprit has no numeric value"),
        (lambda m: m.y.fix(), "y has no numeric value"),
        (lambda m: add(m, culprit=gdp.Disjunction(expr=[[m.u <= 0], [m.u >= 1]])), "culprit.* is an active Disjunct"),
        (lambda m: add(m, culprit=pyo.Objective(expr=m.u)), "2 active objectives: cost, culprit"),
        (lambda m: add(m, culprit=Complementarity(expr=(m.u, m.y))), "culprit has a form.*inequality"),
        (lambda m: add(m, culprit=Complementarity(expr=(m.u >= 0, m.y))), "culprit has a form"),
        (lambda m: add(m, culprit=Complementarity(expr=(m.u == 0, m.y >= 0))), "culprit has a form"),
        (lambda m: add(m, culprit=Complementarity(expr=(True, m.y >= 0))), "In culprit: Python has already"),
        (lambda m: add(m, culprit=Complementarity(expr=(pyo.inequality(0, m.u, m.y), m.y))), "In culprit: a limit"),
        (lambda m: add(m, culprit=Complementarity()), "In culprit: .*never given"),
        (lambda m: add(m, culprit=pyo.Constraint(expr=pyo.inequality(0, m.u, m.y))), "In culprit: a limit"),
        (lambda m: add(m, e=pyo.Expression()) and add(m, row=pyo.Constraint(expr=m.e + m.u <= 1)), "In row: an Expr"),
        (lambda m: (m.u.setlb(2), m.u.setub(1)), "No value of u fits"),
    ],
)
def test_nothing_is_dropped_silently(change, words):
    change(m := model())
    with pytest.raises(mpec.MpecError, match=words):
        mpec.from_pyomo(m)


def test_wrong_models_and_parameters():
    m = add(model(), frozen=pyo.Param(initialize=1), gain=pyo.Param(initialize=1, mutable=True))
    for call, words in [
        (lambda: mpec.from_pyomo(pyo.AbstractModel("plant")), "plant is an AbstractModel"),
        (lambda: mpec.from_pyomo("model.py"), "must be a ConcreteModel"),
        (lambda: mpec.from_pyomo(m, [m.frozen]), "frozen is neither"),
        (lambda: mpec.from_pyomo(m, m.u), "u is neither"),
        (lambda: mpec.from_pyomo(m, "gian"), "Did you mean 'gain'"),
        (lambda: mpec.from_pyomo(m.clone(), [m.gain]), "another model"),
    ]:
        with pytest.raises(mpec.MpecError, match=words):
            call()


@pytest.mark.parametrize("code", ["mpec.from_pyomo(1)", "import mpec_casadi.pyomo", "mpec.read('flash.py')"])
def test_without_pyomo_the_message_says_what_to_install(code):
    script = f"import sys; sys.modules['pyomo'] = None; import mpec_casadi as mpec; {code}"
    done = subprocess.run([sys.executable, "-c", script], cwd=MODELS, capture_output=True, text=True)
    assert "MpecError" in done.stderr.splitlines()[-1]
    assert "pip install 'pyomo" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_strategic_bidder(encoding, tmp_path):
    text = (MODELS / "strategic_bidder.dat").read_text()
    (tmp_path / "market.dat").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    result = mpec.solve(mpec.read(MODELS / "strategic_bidder.py", data=tmp_path / "market.dat"))
    assert result.objective == pytest.approx(55**2 / 3)
    assert result.x == pytest.approx([85 / 3, 55, 85 / 3, 40, 50 / 3, 0], abs=1e-7)


def test_wrong_data_on_the_command_line(tmp_path, capsys):
    (tmp_path / "bad.dat").write_text("param nonsense := 1 ;")
    bidder, flash, bad = map(str, (MODELS / "strategic_bidder.py", MODELS / "flash.py", tmp_path / "bad.dat"))
    for arguments, words in [
        ([bidder], "AbstractModel"),
        ([bidder, bad], "does not fit"),
        ([flash, bad], "already built"),
    ]:
        assert main(["solve", *arguments]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.parametrize("temperature", [350, 368, 400])
def test_flash(temperature):
    K = [10 ** (A - B / (temperature + C)) - 1 for A, B, C in [(4.018, 1203.8, -53.2), (4.078, 1343.9, -53.8)]]
    rachford_rice = -(K[0] + K[1]) / (2 * K[0] * K[1])
    result = mpec.solve(mpec.read(MODELS / "flash.py", parameters=["temperature"]), p=temperature)
    assert result.success
    assert result.x[0] == pytest.approx({350: 0, 368: rachford_rice, 400: 1}[temperature], abs=1e-8)
