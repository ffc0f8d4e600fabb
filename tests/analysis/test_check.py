import json

import casadi as ca
import numpy as np
import pytest
from helpers import MODELS, cart, seeded
from scipy.sparse import csgraph, csr_matrix

import mpec_casadi as mpec
from mpec_casadi._cli.main import main

X = ca.SX.sym("x", 4)


def test_a_sound_model_has_nothing_amiss():
    report = mpec.check(cart(5))
    assert (report.ok, report.sizes["freedom"], report.sizes["pairs"]) == (True, 5, 5)
    assert "Nothing is amiss" in str(report)


@seeded(30)
def test_the_loose_parts_are_those_whose_removal_keeps_the_rank(rng):
    A = (rng.random(rng.integers(2, 8, 2)) < 0.25) * 1.0
    x, rank = ca.SX.sym("x", A.shape[1]), csgraph.structural_rank(csr_matrix(A))
    report = mpec.check(mpec.Problem(x, h=ca.sparsify(ca.DM(A)) @ ca.exp(x) - 1))
    for names, part, axis in ((report.overdetermined, "h", 0), (report.underdetermined, "x", 1)):
        ranks = [csgraph.structural_rank(csr_matrix(np.delete(A, k, axis))) for k in range(A.shape[axis])]
        assert names == tuple(f"{part}[{k}]" for k, own in enumerate(ranks) if own == rank)


def test_pairs_count_as_equations_and_fixed_variables_as_none():
    fixed = {"lbx": [-9, -9, -9, 1], "ubx": [9, 9, 9, 1]}
    report = mpec.check(mpec.Problem(X, G=[X[0] - X[3], X[0] + 1], H=[X[0], X[3]], g=X[1], **fixed))
    assert (report.overdetermined, report.underdetermined) == (("pair[0]", "pair[1]"), ("x[1]", "x[2]"))
    assert (report.unused, report.sizes["fixed"], report.sizes["freedom"]) == (("x[2]",), 1, 1)


def test_repeats_but_no_range_and_no_mere_tangent():
    curved = ca.sin(X[0]) * X[1]
    rows = [curved, X[2] + X[3], 3 * curved - 1, -X[2] - X[3], X[0] ** 2 + X[0], X[0], X[1] * X[0]]
    assert mpec.check(mpec.Problem(X, g=rows)).repeated == ("g[2] repeats g[0]",)


def test_what_is_undefined_or_extreme_at_the_start():
    p = ca.SX.sym("p")
    problem = mpec.Problem(X, p=p, f=ca.sqrt(X[0]), g=[ca.log(X[1] - p), 1e9 * X[2] + X[1], 1e-8 * X[3]])
    report = mpec.check(problem, p=1, x0={"x_2": 1e7})
    assert report.undefined == ("g[0]", "the slope of the objective in x[0]")
    assert [words.split()[0] for words in report.extreme] == ["g[1]", "x[2]", "g[2]", "x[3]", "x[2]"]
    assert not mpec.check(problem, p=-1, x0=1).undefined


def test_names_stay_text_in_a_notebook():
    assert "&lt;i&gt;" in mpec.check(mpec.Problem(X[0], names={"x": ["<i>"]}))._repr_html_()


def test_the_command(tmp_path, capsys):
    assert main(["check", str(MODELS / "stackelberg.py")]) == 0
    (path := tmp_path / "idle.py").write_text(
        "import casadi, mpec_casadi as m\nproblem = m.Problem(casadi.SX.sym('x'))"
    )
    assert main(["check", str(path), "--json"]) == 1
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["unused"] == ["x[0]"]
    with pytest.raises(mpec.MpecError, match="must be a Problem"):
        mpec.check(path)
